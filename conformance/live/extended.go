package live

import (
	"time"

	"github.com/wiresocket-go/stack/wire"
)

// extendedChecks cover the extended profile. The comment of each names its section of
// docs/extended-profile.md. With a server, each makes connections of its own. With a client they
// share one, which the last check closes.
var extendedChecks = []check{
	extCheck("negotiation", required, quick, extNegotiation),
	extCheck("bad_parameter", required, quick, extBadParameter),
	extCheck("packet_size", required, quick, extPacketSize),
	extCheck("keepalive", required, slow, extKeepalive),
	extCheck("aes", required, quick, extAES),
	extCheck("post_quantum", required, quick, extPostQuantum),

	extCheck("header", required, quick, extHeader),
	extCheck("unknown_items", required, quick, extUnknownItems),
	extCheck("malformed", required, quick, extMalformed),
	extCheck("ack_ranges", required, quick, extAckRanges),
	extCheck("ack_delay", advice, quick, extAckDelay),
	extCheck("bogus_ack", required, quick, extBogusAck),
	extCheck("ecn", required, quick, extECN),

	extCheck("pieces", required, quick, extPieces),
	extCheck("resend", required, quick, extResend),
	extCheck("fragments", required, quick, extFragments),
	extCheck("credit_limit", required, quick, extCreditLimit),
	extCheck("credit_grant", required, quick, extCreditGrant),
	extCheck("channel_close", required, quick, extChannelClose),
	extCheck("violation", required, quick, extViolation),
	extCheck("too_large", required, quick, extTooLarge),

	extCheck("numbered", required, quick, extNumbered),
	extCheck("receipts", required, quick, extReceipts),
	extCheck("unused_feature", required, quick, extUnusedFeature),
	extCheck("repair", advice, quick, extRepair),
	extCheck("repair_no_ack", required, quick, extRepairNoAck),
	extCheck("streams", required, quick, extStreams),
	extCheck("stream_credit", required, quick, extStreamCredit),
	extCheck("stream_stop", required, quick, extStreamStop),

	extCheck("attach", required, quick, extAttach),
	extCheck("admission", required, quick, extAdmission),
	extCheck("rekey", required, quick, extRekey),
	extCheck("resume", required, quick, extResume),
	extCheck("stale_attach", required, quick, extStaleAttach),
	extCheck("unknown_name", required, quick, extUnknownName),
	extCheck("challenge", required, quick, extChallenge),
	extCheck("new_address", required, quick, extNewAddress),
	extCheck("size_probe", required, quick, extSizeProbe),
	extCheck("close", required, quick, extClose),
}

// extQuietPeriod is how long, beyond a round trip, to watch for something that must not happen.
// It is shorter than in v1, since the profile has ACKs come within 20 ms.
const extQuietPeriod = 200 * time.Millisecond

// An extRun is the state of one check of the extended profile.
type extRun struct {
	*harness
	conns []*extConn
}

// extCheck makes a check that closes its connections however it ends.
func extCheck(id string, isAdvice, isSlow bool, run func(*extRun)) check {
	return check{id: "ext_" + id, section: "ext", advice: isAdvice, roles: both, slow: isSlow, run: func(r *harness) {
		if r.remoteClient != nil {
			r.remoteClient.skipUnlessShared("ext_" + id)
		}
		x := &extRun{harness: r}
		defer x.closeAll()
		run(x)
	}}
}

func (x *extRun) closeAll() {
	for _, c := range x.conns {
		c.close()
	}
}

func (c *extConn) close() {
	if c.current != nil && c.closed == nil {
		c.run.write(c.port, c.seal(wire.TypeData, extFrame(0, extCloseItem(wire.CauseApplication))))
	}
}
