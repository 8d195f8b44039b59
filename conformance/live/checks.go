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

// checks are in the order in which they run. For a client the order matters: the first six
// are the steps of its one handshake, and the last ends its one session.
var checks = []check{
	{"init_format", "4.1", required, clients, quick, initFormat},
	{"init_timestamp", "4.1", required, clients, quick, initTimestamp},
	{"init_retry", "7", advice, clients, quick, initRetry},
	{"cookie_retry", "6.3", required, clients, quick, cookieRetry},
	{"forged_response", "5.5", required, clients, quick, forgedResponse},
	{"first_packet", "7", advice, clients, quick, firstPacket},

	{"handshake", "4.2", required, servers, quick, responseFormat},
	{"bad_mac1", "5.3", required, servers, quick, badMAC1},
	{"stale_timestamp", "5.3", required, servers, quick, staleTimestamp},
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
