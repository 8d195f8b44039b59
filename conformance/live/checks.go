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

type check struct {
	id, section string
	advice      bool
	roles       role
	run         func(*harness)
}

// checks are in the order in which they run. For a client the order matters: the first six
// are the steps of its one handshake, and the last ends its one session.
var checks = []check{
	{"init_format", "4.1", required, clients, initFormat},
	{"init_timestamp", "4.1", required, clients, initTimestamp},
	{"init_retry", "7", advice, clients, initRetry},
	{"cookie_retry", "6.3", required, clients, cookieRetry},
	{"forged_response", "5.5", required, clients, forgedResponse},
	{"first_packet", "7", advice, clients, firstPacket},

	{"handshake", "4.2", required, servers, responseFormat},
	{"bad_mac1", "5.3", required, servers, badMAC1},
	{"stale_timestamp", "5.3", required, servers, staleTimestamp},
	{"top_bit_ephemeral", "2", required, servers, topBitEphemeral},
	{"init_repeat", "5.4", advice, servers, initRepeat},
	{"init_replay", "5.3", advice, servers, initReplay},
	{"amplification", "6", advice, servers, amplification},
	{"replay_no_redirect", "8", required, servers, replayNoRedirect},
	{"roaming", "7.1", advice, servers, roaming},

	{"echo", "10", required, both, echo},
	{"coalesced", "10", required, both, coalesced},
	{"unknown_fields", "10", required, both, unknownFields},
	{"fragments", "9.2", required, both, fragments},
	{"replay", "8", required, both, replay},
	{"replay_window", "8", required, both, replayWindow},
	{"retyped_keepalive", "8", required, both, retypedKeepalive},
	{"garbage", "3", required, both, garbage},
	{"reliable_reorder", "11.3", required, both, reliableReorder},
	{"reliable_duplicate", "11.2", required, both, reliableDuplicate},
	{"two_gaps", "11.3", required, both, twoGaps},
	{"far_ahead", "11.3", required, both, farAhead},
	{"retransmit", "11.6", required, both, retransmit},
	{"bogus_ack", "11.2", advice, both, bogusAck},
	{"lossy_stream", "11", required, both, lossyStream},
	{"disconnect", "4.5", required, both, disconnect},
}

func checksOf(peer role) []check {
	return slices.DeleteFunc(slices.Clone(checks), func(c check) bool { return c.roles&peer == 0 })
}
