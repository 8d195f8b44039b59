package channel

import (
	"io"

	"github.com/wiresocket-go/stack/wire"
)

// Channel is one opening of a channel id. No call blocks. Once it has been
// closed by either end it stays so, and [Mux.Channel] returns a new one.
type Channel struct {
	lane     *lane
	end      error  // why it is closed
	closeEnd uint64 // the stream offset after our close event
	finished bool   // CloseWrite was called
	eof      bool   // the peer's CloseWrite has been read
}

// Progress counts a channel's reliable events, over all its openings. Those
// that are neither acknowledged nor lost are the last ones sent.
type Progress struct {
	Sent  uint64 // accepted by Send
	Acked uint64 // held by the peer
	Lost  uint64 // given up, and reported in an [UndeliveredError]
}

// halfClose is the payload of a close event that ends one direction only.
const halfClose = "\x01"

// ID returns the channel's id.
func (c *Channel) ID() uint8 { return c.lane.id }

// SetReliable makes the events sent from now on reliable and ordered (§11). The
// peer need not do the same. The setting outlives a close and a reset.
func (c *Channel) SetReliable(cfg ReliableCfg) {
	l := c.lane
	l.reliable, l.cfg = true, cfg
	l.mux.ackDelay = cfg.ACKDelay
	for _, other := range l.mux.lanes {
		if d := positiveOr(other.cfg.ACKDelay, DefaultACKDelay); other.reliable && (d < l.mux.ackDelay || l.mux.ackDelay <= 0) {
			l.mux.ackDelay = d
		}
	}
}

// Reliable reports whether [Channel.SetReliable] has been called for this id.
func (c *Channel) Reliable() bool { return c.lane.reliable }

// SetPriority lets the channel send ahead of all with a lower priority. Channels
// of one priority share the link by bytes. The default is 0. The setting
// outlives a close and a reset.
func (c *Channel) SetPriority(priority int) {
	c.lane.priority = priority
	c.lane.mux.catchUp(c.lane)
}

// Send copies an event into the queue, or returns [ErrWouldBlock] if that is full.
//
// Room goes by priority, and then by turn. A refused event keeps its place for a second
// from the last Send or [Channel.Writable] of its size. Meanwhile others may be refused in
// its favour, and [Mux.Deadline] may come forward.
func (c *Channel) Send(e wire.Event) error {
	l, m := c.lane, c.lane.mux
	if err := c.sendError(); err != nil {
		return l.reported(err)
	}
	if e.Type == wire.CloseEvent {
		return ErrReservedType
	}
	if len(e.Payload) > l.out.largest || !l.reliable && len(e.Payload) > pageSize {
		if err := l.checkSize(len(e.Payload)); err != nil {
			return err
		}
	}
	size := uint64(len(e.Payload))
	if !l.hasRoom(size, sendAhead) {
		l.refuse(size, false)
		return ErrWouldBlock
	}
	l.accept(size)
	if l.out.largest = max(l.out.largest, len(e.Payload)); l.reliable {
		l.out.stream.push(e)
		l.out.progress.Sent++
	} else {
		l.out.loose.push(e)
	}
	m.stats.EventsSent++
	m.activate(l)
	return nil
}

func (c *Channel) sendError() error {
	switch l := c.lane; {
	case c.end != nil: // a notice is for the next opening
		return c.end
	case l.notice != nil:
		return l.notice
	case c.finished:
		return ErrClosed
	case l.retired != nil:
		return l.retired
	case l.in.closes > 0:
		return ErrClosedByPeer
	default:
		return l.mux.err
	}
}

// Writable reports whether a sender that was refused a payload of this size
// should try again. It waits for the queue to be half empty, so that the sender
// is not woken for every packet. Ask again after each [Mux.Advance], which keeps the
// sender's place in line.
func (c *Channel) Writable(size int) bool {
	n := uint64(max(size, 0))
	if c.sendError() != nil || c.lane.hasRoom(n, sendAhead/2) {
		return true
	}
	c.lane.refuse(n, true)
	return false
}

// Unsent returns how many queued bytes have not been sent yet.
func (c *Channel) Unsent() int { return int(c.lane.unsent()) }

// Recv returns the next event, its payload appended to dst, or [ErrWouldBlock].
// After the peer's last event it returns [ErrClosedByPeer], or [io.EOF] if the
// peer has closed its own direction only.
func (c *Channel) Recv(dst []byte) (wire.Event, error) {
	for l := c.lane; ; {
		switch {
		case c.end != nil:
			return wire.Event{}, c.end
		case l.notice != nil:
			return wire.Event{}, l.reported(l.notice)
		case l.hasInput():
			if e := l.take(dst); e.Type != wire.CloseEvent {
				return e, nil
			}
			if c.end == nil {
				return wire.Event{}, io.EOF
			}
		case c.eof:
			return wire.Event{}, io.EOF
		case l.retired != nil:
			return wire.Event{}, l.retired
		default:
			return wire.Event{}, l.mux.idleError()
		}
	}
}

// Readable reports whether [Channel.Recv] has a result.
func (c *Channel) Readable() bool {
	l := c.lane
	return l.hasInput() || c.end != nil || c.eof || l.notice != nil || l.retired != nil || l.mux.err != nil
}

// Progress returns the counts of reliable events.
func (c *Channel) Progress() Progress { return c.lane.out.progress }

// Headway returns a number that grows while the channel's reliable events get on:
// as any bytes are newly acknowledged, in order or not, and as a v1 frame goes out in
// fragments for the first time, since nothing of that is acknowledged before its end.
func (c *Channel) Headway() uint64 { return c.lane.headway() }

func (l *lane) headway() uint64 { return l.out.stream.head + l.out.advances }

// Flushed reports whether the fate is known of all that had been sent when
// [Channel.Progress] returned since, and of a close.
func (c *Channel) Flushed(since Progress) bool {
	out := &c.lane.out
	return out.progress.Acked+out.progress.Lost >= since.Sent && out.stream.head >= c.closeEnd && out.loose.size() == 0
}

// Undelivered returns an [UndeliveredError] if events were lost after
// [Channel.Progress] returned since, or before without any call reporting it.
func (c *Channel) Undelivered(since Progress) error {
	switch l := c.lane; {
	case l.notice != nil:
		return l.reported(l.notice)
	case l.out.unreported != nil:
		return l.reported(l.out.unreported)
	case l.out.progress.Lost > since.Lost:
		return l.out.lastLoss
	default:
		return nil
	}
}

// CloseWrite ends our direction after the events that are queued, and leaves the
// other open. v1 cannot say that: there it returns [errors.ErrUnsupported].
func (c *Channel) CloseWrite() error {
	l := c.lane
	if c.finished && c.end == nil {
		return nil
	}
	if err := c.sendError(); err != nil {
		return l.reported(err)
	}
	if !l.mux.link.Extended {
		return errNeedsProfile
	}
	c.finished, c.closeEnd = true, l.pushClose([]byte(halfClose))
	return nil
}

// Close tells the peer, after the events that are queued, that the channel is
// closed (§10.1), and discards what is unread.
func (c *Channel) Close() {
	if c.end == nil {
		c.closeEnd = max(c.closeEnd, c.lane.close())
		c.lane.detach(ErrClosed)
	}
}
