package channel

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/wiresocket-go/stack/channel/internal/state"
	"github.com/wiresocket-go/stack/wire"
)

// The model's channels. The first two are never closed, so nothing excuses a loss there.
var modelIDs = [...]uint8{0, 255, 1, 200}

const (
	typeReliable   = 1
	typeUnreliable = 2
)

var (
	errReset = errors.New("reset")
	noise    = func() []byte {
		b := make([]byte, 256<<10)
		_, _ = rand.NewChaCha8([32]byte{}).Read(b)
		return b
	}()
)

// A user is what one end's application knows of one channel id.
type user struct {
	end      *end
	peer     *user
	id       uint8
	handle   *Channel
	opening  int          // how many have ended before this one
	closed   map[int]bool // the openings that it closed itself
	reliable bool
	sent     []fate // of its reliable events
	next     int    // the lowest of the peer's that may still come
	received int
	eof      bool
}

type fate struct {
	opening, size      int
	received, reported bool
}

type model struct {
	*pair
	t        *rapid.T
	users    []*user
	extended bool
	relinks  int
}

// lockstep reports whether both ends must count the same openings.
func (m *model) lockstep() bool { return m.extended && m.relinks == 0 }

func (u *user) channel() *Channel {
	if u.handle == nil {
		u.handle = u.end.Channel(u.id)
	}
	return u.handle
}

func (u *user) ended() { u.handle, u.opening, u.eof = nil, u.opening+1, false }

// note records a report of lost events, and fails on an error that has no cause.
func (m *model) note(u *user, err error) {
	if lost := new(UndeliveredError); errors.As(err, &lost) {
		for i := range lost.Count {
			u.sent[lost.First+i].reported = true
		}
	} else if err != nil && !errors.Is(err, ErrWouldBlock) && !errors.Is(err, errors.ErrUnsupported) {
		require.NotEmpty(m.t, len(u.closed)+len(u.peer.closed), "channel %d: %v", u.id, err)
	}
}

func (m *model) send(u *user, size int) {
	e := wire.Event{Type: typeUnreliable, Payload: binary.BigEndian.AppendUint32(nil, uint32(len(u.sent)))}
	e.Payload = append(e.Payload, noise[len(u.sent)%256:][:size-4]...)
	if u.reliable {
		e.Type = typeReliable
	}
	err := u.channel().Send(e)
	m.note(u, err)
	if err == nil && u.reliable {
		u.sent = append(u.sent, fate{opening: u.opening, size: size})
	}
}

// recv makes one call, and reports whether another might give something else.
func (m *model) recv(u *user) bool {
	c := u.channel()
	readable := c.Readable()
	e, err := c.Recv(nil)
	require.Equal(m.t, readable, !errors.Is(err, ErrWouldBlock))
	if m.noteEOF(u, err) {
		return u.hasInput()
	}
	m.note(u, err)
	if c.inner().Ended() {
		u.ended()
		return u.hasInput()
	} else if err != nil {
		return u.hasInput()
	}
	n := int(binary.BigEndian.Uint32(e.Payload))
	require.True(m.t, bytes.Equal(noise[n%256:][:len(e.Payload)-4], e.Payload[4:]), "corrupt event")
	if e.Type == typeReliable {
		require.GreaterOrEqual(m.t, n, u.next, "repeated or out of order")
		f := &u.peer.sent[n]
		require.Len(m.t, e.Payload, f.size)
		if m.lockstep() {
			require.Equal(m.t, f.opening, u.opening, "on the wrong opening")
			require.False(m.t, u.eof, "after the half-close")
		}
		f.received = true
		u.next = n + 1
		u.received++
	}
	return true
}

func (m *model) noteEOF(u *user, err error) bool {
	eof := errors.Is(err, io.EOF)
	u.eof = u.eof || eof
	return eof
}

// runUntil has both ends read while the link runs. Nothing may stall then.
func (m *model) runUntil(done func() bool) {
	for i := 0; ; i++ {
		for _, u := range m.users {
			for more := u.hasInput(); more; {
				more = m.recv(u) && u.hasInput()
			}
		}
		if done() {
			return
		}
		require.Less(m.t, i, 40000, "stalled")
		m.run(1)
	}
}

// relink starts both ends on a new link, of either encoding, and lets the
// applications act while there is none.
func (m *model) relink() {
	m.relinks++
	for range rapid.IntRange(0, 6).Draw(m.t, "calls") {
		m.call()
	}
	m.extended = m.extended != (rapid.IntRange(0, 3).Draw(m.t, "switch") == 3)
	m.a.begin(m.extended, Limits(m.b.state.Limits))
	m.b.begin(m.extended, Limits(m.a.state.Limits))
}

// call makes one of an application's calls.
func (m *model) call() {
	t := m.t
	i := rapid.IntRange(0, len(m.users)-1).Draw(t, "user")
	u, closable := m.users[i], i >= 4
	switch op := rapid.SampledFrom([]string{"send", "send", "recv", "close", "send", "reliable", "half", "priority"}).Draw(t, "call"); {
	case op == "send":
		most := rapid.SampledFrom([]int{40, 1300, 20000, u.end.state.Limits.MaxEventSize}).Draw(t, "most")
		for range min(rapid.IntRange(1, 80).Draw(t, "events"), 1+100000/most) {
			m.send(u, most-m.rand.IntN(most-3)*m.rand.IntN(2))
		}
	case op == "recv":
		for range rapid.IntRange(1, 100).Draw(t, "events") {
			if !m.recv(u) {
				break
			}
		}
	case op == "reliable":
		u.channel().SetReliable(ReliableCfg{WindowSize: rapid.SampledFrom([]int{0, 1, 5}).Draw(t, "window")})
		u.reliable = true
	case op == "priority":
		u.channel().SetPriority(m.rand.IntN(3))
	case op == "close" && closable:
		u.closed[u.opening] = true
		u.channel().Close()
		u.ended()
	case op == "half" && closable:
		u.closed[-1] = true
		m.note(u, u.channel().CloseWrite())
	}
}

func (m *model) step() {
	e := []*end{m.a, m.b}[m.rand.IntN(2)]
	switch op := rapid.IntRange(0, 39).Draw(m.t, "step"); {
	case op < 22:
		m.call()
	case op < 34:
		m.run(1 + m.rand.IntN(12))
	case op < 36:
		e.pressure = PressureHigh - e.pressure
	case op == 36:
		m.a.Reset(errReset)
		m.b.Reset(errReset)
		m.relink()
	case op == 37:
		m.runUntil(func() bool { a, b := m.a.drain(), m.b.drain(); return a && b })
		m.a.Reset(nil)
		m.b.Reset(nil)
		m.relink()
	default:
		e.Memory().Trim()
	}
}

func (m *model) check() {
	for _, u := range m.users[:4] {
		held, s := u.peer.received, &u.peer.end.state.Channel(u.id).In.Stream
		for off := s.Head; off < s.Tail; held++ {
			_, off = s.Skip(off, s.Tail)
		}
		require.LessOrEqual(m.t, int(u.channel().Progress().Acked), held, "acknowledged, and not held")
	}
	for _, e := range []*end{m.a, m.b} {
		require.Equal(m.t, e.Stats().Held, e.acquired, "the budget has missed a change")
		// Each queue may begin and end within a page. What an earlier link brought stays readable.
		slack := len(e.state.Channels.All()) * 4 * pageSize
		require.LessOrEqual(m.t, e.state.HeldIn.Bytes, (1+m.relinks)*e.state.Limits.Buffer+slack)
		require.LessOrEqual(m.t, e.state.HeldOut.Bytes, e.state.Limits.Buffer+slack)
	}
}

func (m *model) finish() {
	idle := func(e *end) bool { return e.Ready(Flushed) && len(e.flight)+len(e.inbound) == 0 }
	m.runUntil(func() bool { return idle(m.a) && idle(m.b) })
	for i, u := range m.users {
		p := u.channel().Progress()
		m.note(u, u.channel().Undelivered(p))
		m.note(u, u.channel().Undelivered(p))
		require.Equal(m.t, Progress{Sent: uint64(len(u.sent)), Acked: p.Sent - p.Lost, Lost: p.Lost}, p)
		if m.relinks == 0 && (i < 4 || m.extended) {
			require.Zero(m.t, p.Lost)
		}
		for n, f := range u.sent {
			discarded := u.peer.closed[f.opening] || !m.lockstep() && len(u.peer.closed) > 0
			require.True(m.t, f.received || f.reported || discarded, "event %d of channel %d was lost in silence", n, u.id)
		}
	}
	for _, e := range []*end{m.a, m.b} {
		e.Memory().Trim()
		require.Equal(m.t, len(e.state.Channels.All())*state.ChannelSize+e.state.HeldIn.Bytes, e.Stats().Held)
		require.True(m.t, e.state.HeldIn.Bytes == 0 || hasEarlyFrames(e))
		e.Close(ErrClosed)
		e.Memory().Discard()
		require.Equal(m.t, len(e.state.Channels.All())*state.ChannelSize, e.Stats().Held)
		require.Zero(m.t, e.state.Claimed())
	}
}

func TestModel(t *testing.T) {
	encodings(t, func(t *testing.T, extended bool) {
		rapid.Check(t, func(t *rapid.T) {
			limits := small
			limits.FirstCredit = rapid.SampledFrom([]int{0, 20, 3000}).Draw(t, "credit")
			m := &model{t: t, pair: newPair(t, extended, limits), extended: extended}
			m.rand = rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 0))
			m.loss = rapid.SampledFrom([]int{0, 3, 25}).Draw(t, "loss")
			m.repeat = rapid.SampledFrom([]int{0, 10}).Draw(t, "repeat")
			m.jitter = rapid.IntRange(0, 4).Draw(t, "jitter")
			m.a.path.Window = 1 << 20
			m.b.path.Lossy = true
			for _, id := range modelIDs {
				a := &user{end: m.a, id: id, closed: map[int]bool{}}
				a.peer = &user{end: m.b, id: id, closed: map[int]bool{}, peer: a}
				m.users = append(m.users, a, a.peer)
			}
			for _, u := range m.users {
				u.reliable = m.rand.IntN(4) > 0
				if u.reliable {
					u.channel().SetReliable(ReliableCfg{})
				}
			}
			for range rapid.IntRange(10, 120).Draw(t, "steps") {
				m.step()
				m.check()
			}
			m.finish()
		})
	})
}

func encodings(t *testing.T, f func(t *testing.T, extended bool)) {
	t.Run("v1", func(t *testing.T) { f(t, false) })
	t.Run("extended", func(t *testing.T) { f(t, true) })
}

func (u *user) hasInput() bool {
	in := &u.end.state.Channel(u.id).In
	u.end.state.Account()
	return in.Stream.Size()+in.Unreliable.Size() > 0
}

// hasEarlyFrames reports whether any v1 channel holds frames behind a gap.
func hasEarlyFrames(e *end) bool {
	return e.v1 != nil && slices.ContainsFunc(e.state.Channels.All(), func(c *state.Channel) bool { return len(c.In.Seq.Held()) > 0 })
}
