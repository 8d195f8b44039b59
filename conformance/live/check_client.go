package live

import (
	"fmt"
	"time"

	"github.com/wiresocket-go/stack/crypto"
	"github.com/wiresocket-go/stack/handshake"
	"github.com/wiresocket-go/stack/wire"
)

func initFormat(r *rig) {
	c := r.caller
	if !r.await(r.cfg.Timeout, func() bool { return r.met }) {
		need(c.refused == "", "no valid init in %v; the last datagram was %s", r.cfg.Timeout, c.refused)
		need(false, "no client dialled in %v", r.cfg.Timeout)
	}
	need(isZero(reserved(c.init)), "the init's reserved bytes are not zero")
	need(isZero(c.init[wire.InitMAC2Offset:]), "MAC2 is not zero, although the client has no cookie")
}

func initTimestamp(r *rig) {
	stamp := r.caller.pending.Timestamp
	need(time.Since(stamp.Time()).Abs() <= handshake.MaxSkew, "the timestamp is more than 180 s from our clock")
}

func initRetry(r *rig) {
	r.caller.catchUp()
	start := time.Now()
	need(r.caller.nextInit(start.Add(patience)), "an unanswered init was not followed by another in %v", patience)
	r.note = fmt.Sprintf("after %d ms", time.Since(start).Milliseconds())
}

func cookieRetry(r *rig) {
	c, addr := r.caller, func() []byte { return handshake.AppendAddr(nil, r.peer) }
	c.catchUp()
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

// forgedResponse spoils only the tag. The keys do not depend on it, so a client that
// skips it opens a working session.
func forgedResponse(r *rig) {
	c := r.caller
	response := c.respond()
	r.send(c.port, withMAC1(flipped(response, len(response)-2*wire.MACSize-1), c.pending.Peer))
	need(!c.prompt(quiet), "the client used a response whose tag is wrong")
	r.sessions = nil
}

func firstPacket(r *rig) {
	c := r.caller
	if c.settled == nil {
		c.answer()
	}
	if !c.speaks(initWait) && c.stillDials() { // it had given that init up
		c.answer()
		c.speaks(initWait)
	}
	need(c.settled != nil, "the client sent nothing within %v of the response", initWait)
}
