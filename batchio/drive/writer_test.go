package drive_test

import (
	"net"
	"net/netip"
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

// A narrowSocket takes room datagrams at once, and the others one for each token.
type narrowSocket struct {
	batchio.Conn
	tokens chan struct{}
	closed chan struct{}

	mu    sync.Mutex
	room  int
	taken string
}

func newNarrowSocket(room int) *narrowSocket {
	return &narrowSocket{room: room, tokens: make(chan struct{}), closed: make(chan struct{})}
}

func (s *narrowSocket) WritesFor(conn batchio.Conn) bool { return conn == batchio.Conn(s) }

func (s *narrowSocket) Close() error {
	close(s.closed)
	return nil
}

func (s *narrowSocket) TryWriteBatch(msgs []batchio.Message) (n int, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, m := range msgs {
		for b := range m.Datagrams() {
			if s.room == 0 {
				return n, nil
			}
			s.room--
			s.taken += string(b) + " "
			n++
		}
	}
	return n, nil
}

func (s *narrowSocket) WriteBatch(msgs []batchio.Message) error {
	for _, m := range msgs {
		for b := range m.Datagrams() {
			select {
			case <-s.tokens:
			case <-s.closed:
				return net.ErrClosed
			}
			s.mu.Lock()
			s.taken += string(b) + " "
			s.mu.Unlock()
		}
	}
	return nil
}

func peer(n int) netip.AddrPort {
	return netip.AddrPortFrom(netip.MustParseAddr("192.0.2.1"), uint16(n+1))
}

func TestAWriterKeepsOrderWhereverTheSocketStops(t *testing.T) {
	for room := range 7 {
		synctest.Test(t, func(t *testing.T) {
			s := newNarrowSocket(room)
			w := drive.NewWriter(s)
			train := []byte("bbccd")
			require.NoError(t, w.WriteBatch([]batchio.Message{
				{Data: []byte("a"), Addr: peer(0)}, {Data: train, SegmentSize: 2, Addr: peer(0)}, {Addr: peer(0)},
			}))
			clear(train)
			assert.EqualValues(t, max(5-room, 0), w.Stats().SendsQueued)
			synctest.Wait()
			s.room = 1
			require.NoError(t, w.WriteBatch([]batchio.Message{{Data: []byte("e"), Addr: peer(0)}}))
			require.NoError(t, w.Close())
			assert.ErrorIs(t, w.WriteBatch(nil), net.ErrClosed)
			close(s.tokens)
			<-s.closed
			assert.Equal(t, "a bb cc d  e ", s.taken)
		})
	}
}

func TestAWritersQueueIsBoundedAndCountsItsDrops(t *testing.T) {
	for peers, bound := range map[int]int{1: 2 << 20, 100: 16 << 20} {
		synctest.Test(t, func(t *testing.T) {
			const sent, size = 20_000, 1024
			w := drive.NewWriter(newNarrowSocket(0))
			refused := 0
			for n := range sent {
				if err := w.WriteBatch([]batchio.Message{{Data: make([]byte, size), Addr: peer(n % peers)}}); err != nil {
					require.ErrorIs(t, err, drive.ErrSocketBlocked)
					refused++
				}
			}
			stats := w.Stats()
			assert.EqualValues(t, refused, stats.SendsDropped)
			assert.EqualValues(t, sent-refused, stats.SendsQueued)
			assert.LessOrEqual(t, (sent-refused)*size, bound)
			assert.Greater(t, (sent-refused)*size, bound/2)
			assert.NoError(t, w.Close())
			time.Sleep(time.Second)
		})
	}
}

func TestCloseWaitsASecondAtMostAndOnlyForAQueueThatMoves(t *testing.T) {
	for gap, want := range map[time.Duration]time.Duration{30 * time.Millisecond: time.Second, time.Minute: 100 * time.Millisecond} {
		synctest.Test(t, func(t *testing.T) {
			s, start := newNarrowSocket(0), time.Now()
			w := drive.NewWriter(s)
			for range 50 {
				require.NoError(t, w.WriteBatch([]batchio.Message{{Data: make([]byte, 32<<10), Addr: peer(0)}}))
			}
			require.NoError(t, w.Close())
			for open := true; open; {
				select {
				case <-time.After(gap):
					s.tokens <- struct{}{}
				case <-s.closed:
					open = false
				}
			}
			assert.Equal(t, want, time.Since(start))
		})
	}
}

func TestAPumpKeepsItsDeadlinesOnABlockedSocket(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, core := newNarrowSocket(0), &beacon{to: peer(0)}
		var p drive.Pump
		p.Init(core, s, drive.NewClock())
		p.Lock()
		p.Run()
		p.Unlock()
		time.Sleep(10*time.Second + time.Millisecond)
		p.Lock()
		defer p.Unlock()
		assert.Equal(t, 11*time.Second, core.next)
		assert.ErrorIs(t, p.Err(), drive.ErrSocketBlocked)
		p.Stop()
		assert.NoError(t, s.Close())
	})
}

func TestALoopReadsWhileItsSocketIsBlocked(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		left, right, _ := simnet.New(1).Pair(simnet.Link{Delay: time.Millisecond})
		e := talk(t, new(talker), &jammed{Conn: left, closed: make(chan struct{})}, right)
		for _, heard := range []string{"a", "aa", "aaa"} {
			e.loop.Do(func() { e.say.Push(struct{}{}, []byte("answer")) })
			require.NoError(t, right.WriteBatch([]batchio.Message{{Data: []byte("a"), Addr: left.LocalAddr()}}))
			require.NoError(t, e.await(t.Context(), heard))
		}
		assert.NotZero(t, e.loop.Stats().SendsQueued)
	})
}
