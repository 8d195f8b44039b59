package batchio

import (
	"encoding/binary"
	"math/rand/v2"
	"net"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// A loanScene is a socket that lends, and a peer that sends it numbers.
type loanScene struct {
	t        *testing.T
	s, peer  *Socket
	got      chan uint32
	served   <-chan error
	onHandle atomic.Pointer[func()]
}

func newLoanScene(t *testing.T) *loanScene {
	sc := &loanScene{t: t, s: listen(t, loopback, Config{}), peer: listen(t, loopback, Config{}), got: make(chan uint32, 1<<10)}
	var handling atomic.Bool
	sc.served = start(t, sc.s, func(msgs []Message) {
		assert.False(t, handling.Swap(true), "two calls of the handler overlap")
		defer handling.Store(false)
		if f := sc.onHandle.Load(); f != nil {
			(*f)()
		}
		for _, m := range msgs {
			sc.got <- binary.BigEndian.Uint32(m.Data)
		}
	})
	return sc
}

func (sc *loanScene) send(n uint32) {
	assert.NoError(sc.t, sc.peer.WriteBatch([]Message{{Data: binary.BigEndian.AppendUint32(nil, n), Addr: sc.s.LocalAddr()}}))
}

// borrow asks until the socket lends, which takes a batch after the first request.
func (sc *loanScene) borrow() {
	for !sc.s.BorrowRead() {
		sc.send(0)
		await(sc.t, sc.got)
		runtime.Gosched()
	}
}

func TestABorrowerRunsTheHandlerAndServeGoesOnAfterIt(t *testing.T) {
	sc := newLoanScene(t)
	sc.borrow()
	assert.False(t, sc.s.BorrowRead(), "one loan at a time")
	sc.send(1)
	sc.s.ServeBorrowed(1)
	require.Len(t, sc.got, 1, "the batch was handled before the call returned")
	assert.EqualValues(t, 1, <-sc.got)

	for n := range uint32(2 * lendMisses) { // until Serve has stopped lending, and beyond
		sc.send(n)
		assert.Equal(t, n, await(t, sc.got))
	}
	assert.Zero(t, standbys.Load(), "its second descriptor is closed")
}

func TestWhatABorrowerLeavesIsReadByServe(t *testing.T) {
	sc := newLoanScene(t)
	for n := range uint32(100) {
		sc.borrow()
		sc.s.RecallRead()
		sc.send(n)
		sc.s.ServeBorrowed(1)
		require.Equal(t, n, await(t, sc.got))
	}
}

func TestALoanEnds(t *testing.T) {
	for name, end := range map[string]func(*Socket){
		"by a recall": (*Socket).RecallRead,
		"by a close":  func(s *Socket) { _ = s.Close() },
	} {
		t.Run(name+" from outside", func(t *testing.T) {
			sc := newLoanScene(t)
			sc.borrow()
			go end(sc.s)
			sc.s.ServeBorrowed(100)
			require.NoError(t, sc.s.Close())
			assert.ErrorIs(t, await(t, sc.served), net.ErrClosed)
		})
		t.Run(name+" from the handler", func(t *testing.T) {
			sc := newLoanScene(t)
			sc.borrow()
			f := func() { end(sc.s) }
			sc.onHandle.Store(&f)
			sc.send(1)
			sc.s.ServeBorrowed(100)
			require.NoError(t, sc.s.Close())
			assert.ErrorIs(t, await(t, sc.served), net.ErrClosed)
			assert.False(t, sc.s.BorrowRead())
		})
	}
}

func TestNoDatagramIsLeftUnreadAmongBorrowers(t *testing.T) {
	sc := newLoanScene(t)
	var stop atomic.Bool
	var loans atomic.Int32
	var borrowers sync.WaitGroup
	for range 2 {
		borrowers.Go(func() {
			for ; !stop.Load(); runtime.Gosched() {
				if sc.s.BorrowRead() {
					loans.Add(1)
					sc.s.ServeBorrowed(1 + rand.IntN(3))
				}
			}
		})
	}
	for n := uint32(0); n < 2000 || loans.Load() < 100; n++ {
		if n%3 == 0 {
			sc.s.RecallRead()
		}
		sc.send(n)
		require.Equal(t, n, await(t, sc.got))
	}
	stop.Store(true)
	require.NoError(t, sc.s.Close())
	borrowers.Wait()
}

func TestOnlyOwnBatchedSocketsLend(t *testing.T) {
	for name, s := range map[string]*Socket{"portable": listen(t, loopback, Config{Portable: true}), "wrapped": wrap(t, listenUDP(t), Config{})} {
		got := collect(t, s)
		for range 3 {
			assert.False(t, s.BorrowRead(), name)
			s.RecallRead()
			require.NoError(t, s.WriteBatch([]Message{train(s, 1, 0)}))
			await(t, got)
		}
	}
}
