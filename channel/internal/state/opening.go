package state

import (
	"io"
	"math"

	"github.com/wiresocket-go/stack/wire"
)

// Opening is one opening of a channel id. No call blocks. Once it has been
// closed by either end it stays so, and [Set.Open] returns a new one.
type Opening struct {
	channel  *Channel
	end      error  // why it is closed
	closeEnd uint64 // the stream offset after our close event
	offer    *offer // made on first use
	finished bool   // CloseWrite was called
	eof      bool   // the peer's CloseWrite has been read
}

// Progress has the fields of channel.Progress, which documents them.
type Progress struct {
	Sent  uint64
	Acked uint64
	Lost  uint64
}

// halfClose is the payload of a close event that ends one direction only.
const halfClose = "\x01"

// ID implements the method of channel.Channel.
func (o *Opening) ID() uint8 { return o.channel.ID }

// SetReliable implements the method of channel.Channel.
func (o *Opening) SetReliable(cfg ReliableCfg) {
	c := o.channel
	c.reliable = true
	c.Cfg = cfg
	c.set.ackDelay = cfg.ACKDelay
	for _, other := range c.set.Channels.All() {
		if d := PositiveOr(other.Cfg.ACKDelay, DefaultACKDelay); other.reliable && (d < c.set.ackDelay || c.set.ackDelay <= 0) {
			c.set.ackDelay = d
		}
	}
}

// Reliable implements the method of channel.Channel.
func (o *Opening) Reliable() bool { return o.channel.reliable }

// SetPriority implements the method of channel.Channel.
func (o *Opening) SetPriority(priority int) {
	o.channel.set.endTurnBelow(math.MaxInt)
	o.channel.priority = priority
	o.channel.set.catchUp(o.channel)
}

// Send implements the method SendNumbered of channel.Channel or, if lent is set, its Lend.
func (o *Opening) Send(e wire.Event, lent bool) (number uint64, err error) {
	c, s := o.channel, o.channel.set
	if err := o.sendError(); err != nil {
		return 0, c.reported(err)
	}
	if err := c.check(&e); err != nil {
		return 0, err
	}
	if !c.replaces() && !c.takeRoom(uint64(len(e.Payload))) {
		return 0, ErrWouldBlock
	}
	c.Out.largest = max(c.Out.largest, int32(min(len(e.Payload), math.MaxInt32)))
	switch {
	case c.reliable && lent && len(e.Payload) >= minLent:
		c.pushLent(e)
		c.Out.progress.Sent++
	case c.reliable:
		c.Out.Stream.Push(e)
		c.Out.progress.Sent++
	case c.numbers():
		number = c.pushNumbered(e)
	default:
		c.Out.Unreliable.Push(e)
	}
	s.Stats.EventsSent++
	s.Activate(c)
	return number, nil
}

// check returns why an event cannot be sent, however long its sender waits, or nil.
func (c *Channel) check(e *wire.Event) error {
	if e.Type == wire.CloseEvent {
		return ErrReservedType
	}
	if len(e.Payload) > int(c.Out.largest) || !c.reliable && len(e.Payload) > pageSize {
		if err := c.checkSize(len(e.Payload)); err != nil {
			return err
		}
	}
	return c.unsupported()
}

// takeRoom reports whether a payload may be queued now. If the buffer has no room, it gets in line.
func (c *Channel) takeRoom(size uint64) bool {
	if !c.reliable && c.delayed(1) || c.numberedOut().crowded() {
		return false
	}
	if !c.hasRoom(size, sendAhead) {
		c.refuse(size, false)
		return false
	}
	c.accept(size)
	return true
}

func (o *Opening) sendError() error {
	switch c := o.channel; {
	case o.end != nil: // a notice is for the next opening
		return o.end
	case c.notice != nil:
		return c.notice
	case o.finished:
		return ErrClosed
	case c.Retired != nil:
		return c.Retired
	case c.In.Closes > 0:
		return ErrClosedByPeer
	default:
		return c.set.Err
	}
}

// Writable implements the method of channel.Channel.
func (o *Opening) Writable(size int) bool {
	n := uint64(max(size, 0))
	switch {
	case o.sendError() != nil || o.channel.replaces():
		return true
	case o.channel.delayed(2) || o.channel.numberedOut().crowded():
		return false // it waits for the path and not for the buffer, so it takes no place in line
	case o.channel.hasRoom(n, sendAhead/2):
		return true
	default:
		o.channel.refuse(n, true)
		return false
	}
}

// Unsent implements the method of channel.Channel.
func (o *Opening) Unsent() int { return int(o.channel.unsent()) }

// Recv implements the method of channel.Channel.
func (o *Opening) Recv(dst []byte) (wire.Event, error) {
	e, err := o.recv(dst)
	if err != nil {
		o.withdraw()
	}
	return e, err
}

func (o *Opening) recv(dst []byte) (wire.Event, error) {
	for c := o.channel; ; {
		switch {
		case o.end != nil:
			return wire.Event{}, o.end
		case c.notice != nil:
			return wire.Event{}, c.reported(c.notice)
		case c.hasInput():
			if e := c.take(dst); e.Type != wire.CloseEvent {
				return e, nil
			}
			if o.end == nil {
				return wire.Event{}, io.EOF
			}
		case o.eof:
			return wire.Event{}, io.EOF
		case c.Retired != nil:
			return wire.Event{}, c.Retired
		default:
			return wire.Event{}, c.set.idleError()
		}
	}
}

// Readable implements the method of channel.Channel.
func (o *Opening) Readable() bool {
	c := o.channel
	return c.hasInput() || o.end != nil || o.eof || c.notice != nil || c.Retired != nil || c.set.Err != nil
}

// Progress implements the method of channel.Channel.
func (o *Opening) Progress() Progress { return o.channel.Out.progress }

// ProgressMark implements the method of channel.Channel.
func (o *Opening) ProgressMark() uint64 { return o.channel.Out.Stream.Head + o.channel.Out.advances }

// NoteProgress raises the progress mark by what the head of the stream does not show.
func (c *Channel) NoteProgress(n uint64) {
	c.Out.advances += n
	c.set.advances += n
}

// Account tells the Set's budget what the latest calls have allocated or freed.
func (o *Opening) Account() { o.channel.set.Account() }

// Flushed implements the method of channel.Channel.
func (o *Opening) Flushed(since Progress) bool {
	out := &o.channel.Out
	return out.progress.Acked+out.progress.Lost >= since.Sent && out.Stream.Head >= o.closeEnd && out.Unreliable.Size() == 0
}

// Undelivered implements the method of channel.Channel.
func (o *Opening) Undelivered(since Progress) error {
	switch c := o.channel; {
	case c.notice != nil:
		return c.reported(c.notice)
	case c.Out.unreported != nil:
		return c.reported(c.Out.unreported)
	case c.Out.progress.Lost > since.Lost:
		return c.Out.lastLoss
	default:
		return nil
	}
}

// CloseWrite implements the method of channel.Channel.
func (o *Opening) CloseWrite() error {
	c := o.channel
	if o.finished && o.end == nil {
		return nil
	}
	if err := o.sendError(); err != nil {
		return c.reported(err)
	}
	if !c.set.reopens {
		return ErrNeedsProfile
	}
	o.finished = true
	o.closeEnd = c.pushClose([]byte(halfClose))
	return nil
}

// Close implements the method of channel.Channel.
func (o *Opening) Close() {
	if o.end == nil {
		o.closeEnd = max(o.closeEnd, o.channel.close())
		o.channel.detach(ErrClosed)
	}
}

// Ended reports whether the opening is closed for good.
func (o *Opening) Ended() bool { return o.end != nil }
