package channel

import (
	"github.com/wiresocket-go/stack/channel/internal/state"
	"github.com/wiresocket-go/stack/wire"
)

// Channel is one opening of a channel id. No call blocks. Once it has been
// closed by either end it stays so, and [Set.Channel] returns a new one.
type Channel opening

type opening = state.Opening

func (c *Channel) inner() *opening { return (*opening)(c) }

// Progress counts a channel's reliable events, over all its openings. Those
// that are neither acknowledged nor lost are the last ones sent.
type Progress struct {
	Sent  uint64 // accepted by Send
	Acked uint64 // held by the peer
	Lost  uint64 // given up, and reported in an [UndeliveredError]
}

// ID returns the channel's id.
func (c *Channel) ID() uint8 { return c.inner().ID() }

// SetReliable makes the events sent from now on reliable and ordered (§11). The
// peer need not do the same. The setting outlives a close and a reset.
func (c *Channel) SetReliable(cfg ReliableCfg) {
	c.inner().SetReliable(state.ReliableCfg{WindowSize: cfg.WindowSize, BaseRTO: cfg.BaseRTO, MaxRetries: cfg.MaxRetries, ACKDelay: cfg.ACKDelay})
}

// Reliable reports whether the events sent from now on are reliable.
func (c *Channel) Reliable() bool { return c.inner().Reliable() }

// SetPriority lets the channel send ahead of all with a lower priority. Channels
// of one priority share the link by bytes. The default is 0. The setting
// outlives a close and a reset.
func (c *Channel) SetPriority(priority int) { c.inner().SetPriority(priority) }

// MaxWeight is the highest weight of a channel.
const MaxWeight = 1000

// SetWeight sets the channel's share of the link among the busy channels of its priority. The
// default is 1, and weight is brought into the range from 1 to [MaxWeight]. The setting outlives
// a close and a reset.
func (c *Channel) SetWeight(weight int) {
	c.inner().SetWeight(min(max(weight, 1), MaxWeight))
	c.inner().Account()
}

// Send copies an event into the queue, or returns [ErrWouldBlock] if that is full.
// A queue of unreliable events is also full once it would take a quarter of a second to
// leave, at the rate that [PathInfo] tells and beside what other channels have queued.
//
// Room goes by priority, and then by turn. A refused event keeps its place for a second
// from the last Send or [Channel.Writable] of its size. Meanwhile others may be refused in
// its favour, and the wake time of [Set.Next] may come forward.
func (c *Channel) Send(e wire.Event) error {
	_, err := c.SendNumbered(e)
	return err
}

// Lend is [Channel.Send], but reads a reliable payload of 16 KiB or more from where it is, and never
// writes to it. Leave it unchanged until [Channel.Progress] counts the event as Acked or Lost.
// A change before that may reach the peer as part of this event, and affects nothing else.
func (c *Channel) Lend(e wire.Event) error {
	_, err := c.inner().Send(e, true)
	c.inner().Account()
	return publicError(err)
}

// Writable reports whether a sender that was refused a payload of this size
// should try again. It waits for the queue to be half empty, so that the sender
// is not woken for every packet. Ask again after each [Set.Next], which keeps the
// sender's place in line.
func (c *Channel) Writable(size int) bool { return c.inner().Writable(size) }

// Unsent returns how many queued bytes have not been sent yet.
func (c *Channel) Unsent() int { return c.inner().Unsent() }

// Recv returns the next event, its payload appended to dst, or [ErrWouldBlock].
// After the peer's last event it returns [ErrClosedByPeer], or [io.EOF] if the
// peer has closed its own direction only.
func (c *Channel) Recv(dst []byte) (wire.Event, error) {
	e, err := c.inner().Recv(dst)
	c.inner().Account()
	return e, publicError(err)
}

// Offer is for a reader that is about to wait, and will then pass buf[:0] to [Channel.Recv]. The
// next large reliable event is written to buf as it arrives, if it fits its capacity, which spares a copy.
//
// The caller must leave buf alone until the offer ends: at the channel's next Recv, whoever calls it
// and whatever it returns, or at the next Offer, which may be of nil. No data is lost by that.
func (c *Channel) Offer(buf []byte) {
	c.inner().Offer(buf)
	c.inner().Account()
}

// Readable reports whether [Channel.Recv] has a result.
func (c *Channel) Readable() bool { return c.inner().Readable() }

// Progress returns the counts of reliable events.
func (c *Channel) Progress() Progress { return Progress(c.inner().Progress()) }

// ProgressMark returns a number that grows while the channel's reliable events make progress:
// as any bytes are newly acknowledged, in order or not, and as a v1 frame goes out in
// fragments, since nothing of that is acknowledged before its end. Up to 16 copies of such a
// frame count, and a resend only while the peer answers.
func (c *Channel) ProgressMark() uint64 { return c.inner().ProgressMark() }

// Flushed reports whether the fate is known of all that had been sent when
// [Channel.Progress] returned since, and of a close.
func (c *Channel) Flushed(since Progress) bool { return c.inner().Flushed(state.Progress(since)) }

// Undelivered returns an [UndeliveredError] if events were lost after
// [Channel.Progress] returned since, or before without any call reporting it.
func (c *Channel) Undelivered(since Progress) error {
	return publicError(c.inner().Undelivered(state.Progress(since)))
}

// CloseWrite ends our direction after the events that are queued, and leaves the
// other open. v1 cannot say that: there it returns [errors.ErrUnsupported].
func (c *Channel) CloseWrite() error {
	err := c.inner().CloseWrite()
	c.inner().Account()
	return publicError(err)
}

// Close tells the peer, after the events that are queued, that the channel is
// closed (§10.1), and discards what is unread.
func (c *Channel) Close() {
	c.inner().Close()
	c.inner().Account()
}
