package live

import "slices"

// A role is a set of the kinds of peer.
type role uint8

const (
	servers role = 1 << iota
	clients
	both = servers | clients
)

const required, advice = false, true

// A slow check waits for the peer's timers, and runs only under [Config.Slow].
const quick, slow = false, true

type check struct {
	id, section string
	advice      bool
	roles       role
	slow        bool
	run         func(*harness)
}

// checks are in the order in which they run. For a client the order matters: the first seven
// are the steps of its handshake, give_up passes the time until it rekeys, high_channels uses
// up its channels, and idle_timeout or disconnect ends its session.
var checks = []check{
	{"init_format", "4.1", required, clients, quick, initFormat},
	{"init_timestamp", "4.1", required, clients, quick, initTimestamp},
	{"init_retry", "7", advice, clients, quick, initRetry},
	{"cookie_retry", "6.3", required, clients, quick, cookieRetry},
	{"forged_response", "5.5", required, clients, quick, forgedResponse},
	{"low_order_response", "2", required, clients, quick, lowOrderResponse},
	{"first_packet", "7", advice, clients, quick, firstPacket},

	{"handshake", "4.2", required, servers, quick, responseFormat},
	{"bad_mac1", "5.3", required, servers, quick, badMAC1},
	{"stale_timestamp", "5.3", required, servers, quick, staleTimestamp},
	{"fresh_response", "5.4", required, servers, quick, freshResponse},
	{"low_order_init", "2", required, servers, quick, lowOrderInit},
	{"second_handshake", "7.3", required, servers, quick, secondHandshake},
	{"top_bit_ephemeral", "2", required, servers, quick, topBitEphemeral},
	{"init_repeat", "5.4", advice, servers, quick, initRepeat},
	{"init_replay", "5.3", advice, servers, quick, initReplay},
	{"amplification", "6", advice, servers, quick, amplification},
	{"replay_no_redirect", "8", required, servers, quick, replayNoRedirect},
	{"roaming", "7.1", advice, servers, quick, roaming},

	{"echo", "10", required, both, quick, echo},
	{"coalesced", "10", required, both, quick, coalesced},
	{"unknown_fields", "10", required, both, quick, unknownFields},
	{"fragments", "9.2", required, both, quick, fragments},
	{"duplicate_fragment", "9.2", required, both, quick, duplicateFragment},
	{"partial_frames", "9.2", required, both, quick, partialFrames},
	{"inconsistent_fragments", "4.7", advice, both, quick, inconsistentFragments},
	{"replay", "8", required, both, quick, replay},
	{"replay_window", "8", required, both, quick, replayWindow},
	{"retyped_keepalive", "8", required, both, quick, retypedKeepalive},
	{"garbage", "3", required, both, quick, garbage},
	{"reliable_reorder", "11.3", required, both, quick, reliableReorder},
	{"reliable_duplicate", "11.2", required, both, quick, reliableDuplicate},
	{"two_gaps", "11.3", required, both, quick, twoGaps},
	{"far_ahead", "11.3", required, both, quick, farAhead},
	{"retransmit", "11.6", required, both, quick, retransmit},
	{"bogus_ack", "11.2", advice, both, quick, bogusAck},
	{"lossy_stream", "11", required, both, quick, lossyStream},
	{"small_window", "11.4", required, both, quick, smallWindow},
	{"shut_window", "11.4", advice, both, quick, shutWindow},
	{"ack_delay", "11.5", advice, both, quick, ackDelay},
	{"close_channel", "10.1", advice, both, quick, closeChannel},

	{"give_up", "11.6", advice, both, slow, giveUp},
	{"rekey", "7.3", advice, clients, slow, rekey},
	{"backoff", "11.6", required, both, slow, backoff},
	{"keepalive", "4.6", required, both, slow, keepalive},
	{"fragment_expiry", "9.2", required, both, slow, fragmentExpiry},
	{"kept_alive", "7.3", required, servers, slow, keptAlive},

	{"high_channels", "10.1", required, both, quick, highChannels},
	{"idle_timeout", "7.3", required, both, slow, idleTimeout},
	{"fresh_init", "5.2", required, clients, quick, freshInit},
	{"disconnect", "4.5", required, both, quick, disconnect},
}

func checksOf(peer role) []check {
	return slices.DeleteFunc(slices.Concat(checks, extendedChecks), func(c check) bool { return c.roles&peer == 0 })
}

// uncovered is what no check of a running peer covers.
var uncovered = []Unchecked{
	{"key_erasure", "5", "it cannot be seen from outside whether old keys are erased"},
	{"counter_exhaustion", "8", "a run is too short to use up the packet counter or the sequence numbers"},
	{"cookie_expiry", "6", "no check puts a server under load, or waits for its cookies to expire"},
}
