package drive_test

import (
	"context"
	"net"
	"net/netip"
	"os"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/batchio"
	"github.com/wiresocket-go/stack/batchio/drive"
	"github.com/wiresocket-go/stack/batchio/simnet"
)

// A talker keeps what it hears, and says "bye" when it is closed.
type talker struct {
	loop    drive.Loop
	changed drive.Signal
	to      netip.AddrPort
	say     drive.Queue[struct{}]
	heard   string
	lent    func() // runs without the lock after each batch
	err     error
}

func (e *talker) Deadline() time.Duration { return drive.Never }
func (e *talker) Wake()                   { e.changed.Wake() }
func (e *talker) Err() error              { return e.err }

func (e *talker) Close() {
	if e.err == nil {
		e.say.Push(struct{}{}, []byte("bye"))
		e.err = net.ErrClosed
	}
}

func (e *talker) Pull(_ time.Duration, out *batchio.Batch) bool {
	for ; e.say.Len() > 0; e.say.Drop() {
		_, b := e.say.Peek()
		out.Add(copy(out.Next(len(b)), b), e.to, netip.Addr{})
	}
	return false
}

func (e *talker) Receive(_ time.Duration, msgs []batchio.Message) {
	for _, m := range msgs {
		e.heard += string(m.Data)
	}
	if e.lent != nil {
		e.loop.Lend(func() {
			e.loop.Unlock()
			defer e.loop.Lock()
			e.lent()
		})
	}
}

func (e *talker) await(ctx context.Context, words string) error {
	return e.loop.Await(ctx, &e.changed, func() error {
		if e.heard == words {
			return nil
		} else if e.err != nil {
			return e.err
		}
		return drive.ErrWouldBlock
	})
}

func talk(t *testing.T, e *talker, socket, to batchio.Conn) *talker {
	e.to = to.LocalAddr()
	e.loop.Start(e, socket, drive.NewClock())
	t.Cleanup(e.loop.Close)
	return e
}

func TestALoopSendsItsLastPacketsAndMayBeClosedWhileLent(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		left, right, _ := simnet.New(1).Pair(simnet.Link{Delay: time.Millisecond})
		a, b := new(talker), new(talker)
		a.say.Push(struct{}{}, []byte("hello"))
		b.lent = b.loop.Close
		talk(t, a, left, right)
		talk(t, b, right, left)
		require.NoError(t, a.await(t.Context(), "bye"))
		assert.Equal(t, "hello", drive.Get(&b.loop, func() string { return b.heard }))
		assert.ErrorIs(t, right.WriteBatch(nil), net.ErrClosed)
	})
}

func TestAwaitEndsWithItsContextItsDeadlineOrTheSocket(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		left, right, _ := simnet.New(1).Pair(simnet.Link{})
		e := talk(t, new(talker), left, right)
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		for _, words := range []string{"never", ""} { // the second would not have to wait
			assert.ErrorIs(t, e.await(ctx, words), context.DeadlineExceeded)
		}
		e.loop.Do(func() { e.changed.SetDeadline(time.Now().Add(time.Second), &e.loop) })
		for _, words := range []string{"never", ""} {
			assert.ErrorIs(t, e.await(t.Context(), words), os.ErrDeadlineExceeded)
		}
		e.loop.Do(func() { e.changed.SetDeadline(time.Time{}, &e.loop) })
		time.AfterFunc(time.Second, func() { assert.NoError(t, left.Close()) })
		assert.ErrorIs(t, e.await(t.Context(), "never"), net.ErrClosed)
	})
}

// A jammed socket takes nothing until it is closed.
type jammed struct {
	batchio.Conn
	closed chan struct{}
	once   sync.Once
}

func (j *jammed) WriteBatch([]batchio.Message) error { <-j.closed; return net.ErrClosed }

func (j *jammed) Close() error {
	j.once.Do(func() { close(j.closed) })
	return j.Conn.Close()
}

func TestCloseGivesAJammedSocketOneSecond(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		left, right, _ := simnet.New(1).Pair(simnet.Link{})
		e, start := talk(t, new(talker), &jammed{Conn: left, closed: make(chan struct{})}, right), time.Now()
		e.loop.Close()
		assert.Equal(t, time.Second, time.Since(start))
	})
}

func TestAfterSaturates(t *testing.T) {
	assert.Equal(t, time.Duration(3), drive.After(1, 2))
	assert.Equal(t, time.Duration(1), drive.After(2, -1))
	assert.Equal(t, drive.Never, drive.After(2, drive.Never-1))
	assert.Equal(t, drive.Never, drive.After(-1, drive.Never))
}
