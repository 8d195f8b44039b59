package live

import (
	"fmt"
	"time"

	"github.com/wiresocket-go/stack/crypto"
	"github.com/wiresocket-go/stack/handshake"
	"github.com/wiresocket-go/stack/wire"
)

func initFormat(r *harness) {
	c := r.remoteClient
	need(isZero(reserved(c.init)), "the init's reserved bytes are not zero")
	need(isZero(c.init[wire.InitMAC2Offset:]), "MAC2 is not zero, although the client has no cookie")
}

func initTimestamp(r *harness) {
	stamp := r.remoteClient.pending.Timestamp
	need(time.Since(stamp.Time()).Abs() <= handshake.MaxSkew, "the timestamp is more than 180 s from our clock")
}

func initRetry(r *harness) {
	r.remoteClient.consumeInits()
	start := time.Now()
	need(r.remoteClient.nextInit(start.Add(replyTimeout)), "an unanswered init was not followed by another in %v", replyTimeout)
	r.note = fmt.Sprintf("after %d ms", time.Since(start).Milliseconds())
}

func cookieRetry(r *harness) {
	c, addr := r.remoteClient, func() []byte { return handshake.AppendAddr(nil, r.peer) }
	c.consumeInits()
	for end := time.Now().Add(retryWait); !c.responder.CheckMAC2(c.init, addr(), 0); {
		reply := must(c.responder.AppendCookieReply(nil, c.init, addr(), 0))
		r.send(c.port, reply)
		cookie := must(handshake.OpenCookieReply(c.init, reply))
		need(c.nextInit(end), "no init with a valid MAC2 came within %v of a cookie", retryWait)
		r.note = "MAC2 covers 116 bytes, as in §2.5"
		if crypto.MAC2(cookie, c.init[:wire.InitMAC2Offset]) == [wire.MACSize]byte(c.init[wire.InitMAC2Offset:]) {
			r.note = "MAC2 covers 132 bytes"
		}
	}
}

// forgedResponse corrupts only the response's tag. The keys do not depend on the tag, so a
// client that does not verify it opens a working session.
func forgedResponse(r *harness) {
	c := r.remoteClient
	response := c.respond()
	r.send(c.port, withMAC1(flipped(response, len(response)-2*wire.MACSize-1), c.pending.Peer))
	need(!c.prompt(quietPeriod), "the client used a response whose tag is wrong")
	r.sessions = nil
}

func firstPacket(r *harness) {
	c := r.remoteClient
	if c.established == nil {
		c.answer()
	}
	if !c.awaitSession(initWait) && c.hasNewInit() { // the client had abandoned the init that we answered
		c.answer()
		c.awaitSession(initWait)
	}
	need(c.established != nil, "the client sent nothing within %v of the response", initWait)
}
