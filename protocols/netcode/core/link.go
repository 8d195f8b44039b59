package core

import (
	"net/netip"
	"time"

	"github.com/wiresocket-go/stack/batchio"
	"github.com/wiresocket-go/stack/batchio/drive"
)

const (
	sendInterval    = 100 * time.Millisecond // of requests, responses and keep-alives
	disconnectCount = 10
	maxUnread       = 256     // payloads from one peer
	maxUnsent       = 1 << 20 // bytes
)

// Stats counts what a client or server has done.
type Stats struct {
	PayloadsSent, PayloadsReceived uint64
	// PayloadsDropped counts those lost, oldest first, while too many were waiting to
	// be read. They are not part of PayloadsReceived.
	PayloadsDropped uint64
	// Ignored counts datagrams that failed a check. Some are normal, such as the
	// later copies of a disconnect.
	Ignored uint64
	// Connections counts completed handshakes, and Denials the denied packets that
	// a server sent or a client obeyed.
	Connections, Denials uint64
}

// A link is what either side keeps about the other.
type link struct {
	codec       *Codec
	addr        netip.AddrPort
	local       netip.Addr // the address to send from, if it matters
	sequence    uint64
	timeout     time.Duration
	heard, sent time.Duration
}

func (l *link) timesOut() time.Duration { return drive.After(l.heard, l.timeout) }
func (l *link) sendDue() time.Duration  { return l.sent + sendInterval }

func (t *Terms) timeout() time.Duration {
	if t.TimeoutSeconds <= 0 {
		return drive.Never
	}
	return time.Duration(t.TimeoutSeconds) * time.Second
}

// outbox holds sealed packets until they are pulled.
type outbox struct{ drive.Queue[*link] }

func (o *outbox) full() bool { return o.Size() >= maxUnsent }

func (o *outbox) seal(l *link, p Packet) {
	o.Append(l, func(dst []byte) []byte { return l.codec.Seal(dst, p) })
}

// send queues a packet under the link's next sequence number.
func (o *outbox) send(l *link, t PacketType, body []byte) {
	o.seal(l, Packet{t, l.sequence, body})
	l.sequence++
}

func (o *outbox) disconnect(l *link) {
	for range disconnectCount {
		o.send(l, TypeDisconnect, nil)
	}
}

// admit tells whether a payload can be queued.
func (o *outbox) admit(payload []byte) error {
	switch {
	case !TypePayload.fits(len(payload)):
		return ErrPayloadSize
	case o.full():
		return ErrWouldBlock
	}
	return nil
}

// pull moves packets to out, and reports whether some did not fit.
func (o *outbox) pull(now time.Duration, out *batchio.Batch) (more bool) {
	for ; o.Len() > 0; o.Drop() {
		l, packet := o.Peek()
		room := out.Next(len(packet))
		if room == nil {
			return true
		}
		out.Add(copy(room, packet), l.addr, l.local)
		l.sent = now
	}
	return false
}
