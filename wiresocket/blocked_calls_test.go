package wiresocket_test

import (
	"context"
	"encoding/binary"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/batchio/simnet"
	"github.com/wiresocket-go/stack/wiresocket"
)

func TestBlockedReadersAreServedInOrderOfArrival(t *testing.T) {
	for _, anyChannel := range []bool{false, true} {
		setup{link: lan}.bothProfiles(t, func(t *testing.T, p *pair) {
			recv := p.server.Channel(1).Recv
			if anyChannel {
				recv = p.server.Recv
			}
			const readers = 90
			impatient, cancel := context.WithCancel(p.ctx)
			var wg sync.WaitGroup
			for i := range readers {
				wg.Go(func() {
					if i%3 == 0 {
						_, err := recv(impatient)
						assert.ErrorIs(t, err, context.Canceled)
						return
					}
					e, err := recv(p.ctx)
					assert.NoError(t, err)
					assert.EqualValues(t, i, e.Type)
				})
				synctest.Wait()
			}
			cancel()
			synctest.Wait()
			for i := range readers {
				if i%3 != 0 {
					require.NoError(t, reliable(p.client, 1).Send(p.ctx, wiresocket.Event{Type: uint8(i)}))
				}
			}
			wg.Wait()
		})
	}
}

// fillQueue sends until ch has no room, and returns how many events that took.
func fillQueue(t *testing.T, ch *wiresocket.Channel) (n int) {
	for refused := 0; refused < 2; n++ {
		if err := ch.TrySend(wiresocket.Event{Payload: make([]byte, 1000)}); err != nil {
			require.ErrorIs(t, err, wiresocket.ErrWouldBlock)
			refused++
			n--
			synctest.Wait()
		}
	}
	return n
}

func TestBlockedSendersGetRoomInOrderOfArrival(t *testing.T) {
	setup{link: wan}.bothProfiles(t, func(t *testing.T, p *pair) {
		from, to := reliable(p.client, 1), p.server.Channel(1)
		ahead := fillQueue(t, from)
		const senders = 60
		impatient, cancel := context.WithCancel(p.ctx)
		var wg sync.WaitGroup
		for i := range senders {
			wg.Go(func() {
				e := wiresocket.Event{Type: uint8(i), Payload: make([]byte, []int{1000, 10, 50_000}[i%3])}
				if i%4 == 0 {
					assert.ErrorIs(t, from.Send(impatient, e), context.Canceled)
				} else {
					assert.NoError(t, from.Send(p.ctx, e))
				}
			})
			synctest.Wait()
		}
		assert.ErrorIs(t, from.Send(p.ctx, wiresocket.Event{Type: wiresocket.CloseEvent}), wiresocket.ErrReservedType)
		cancel()
		for i := -ahead; i < senders; i++ {
			if i >= 0 && i%4 == 0 {
				continue
			}
			e, err := to.Recv(p.ctx)
			require.NoError(t, err)
			require.EqualValues(t, max(i, 0), e.Type)
		}
		wg.Wait()
	})
}

func TestALargeSendDoesNotStarveBesideSmallOnesOnItsChannel(t *testing.T) {
	link := simnet.Link{Delay: 10 * time.Millisecond, Rate: 20 * simnet.Mbit}
	for _, senders := range []int{1, 50} {
		setup{link: link}.run(t, func(t *testing.T, p *pair) {
			from, to := reliable(p.client, 1), p.server.Channel(1)
			ctx, cancel := context.WithTimeout(p.ctx, 5*time.Second)
			var wg sync.WaitGroup
			var small atomic.Int64
			for range senders {
				wg.Go(func() {
					for from.Send(ctx, wiresocket.Event{Payload: make([]byte, 1000)}) == nil {
						small.Add(1)
					}
				})
			}
			wg.Go(func() { // one that never queues
				for ; ctx.Err() == nil; time.Sleep(100 * time.Microsecond) {
					if from.TrySend(wiresocket.Event{Payload: make([]byte, 1000)}) == nil {
						small.Add(1)
					}
				}
			})
			wg.Go(func() {
				for err := error(nil); err == nil; {
					_, err = to.Recv(ctx)
				}
			})
			time.Sleep(500 * time.Millisecond)
			before := small.Load()
			assert.NoError(t, from.Send(ctx, wiresocket.Event{Payload: make([]byte, p.client.MaxEventSize())}))
			assert.LessOrEqual(t, small.Load()-before, int64(64+5*(senders+1)), "each sender ahead has one turn")
			cancel()
			wg.Wait()
		})
	}
}

func TestTheEndOfAConnectionReachesEveryBlockedCall(t *testing.T) {
	setup{link: lan}.bothProfiles(t, func(t *testing.T, p *pair) {
		p.path.SetOutage(true)
		c, full := p.client, reliable(p.client, 1)
		fillQueue(t, full)
		stream, status := c.Channel(2).Stream(), c.Status()
		var wg sync.WaitGroup
		for i := range 20 {
			for _, call := range []func() error{
				func() error { return full.Send(p.ctx, wiresocket.Event{Payload: make([]byte, 1000)}) },
				func() error { _, err := c.Channel(uint8(10 + i%5)).Recv(p.ctx); return err },
				func() error { _, err := c.Recv(p.ctx); return err },
				func() error { _, err := c.AcceptChannel(p.ctx); return err },
				func() error { _, err := c.WaitStatus(p.ctx, status); return err },
				func() error { _, err := stream.Read(make([]byte, 1)); return err },
				func() error { return full.Flush(p.ctx) },
			} {
				wg.Go(func() { assert.ErrorIs(t, call(), wiresocket.ErrClosed) })
			}
		}
		synctest.Wait()
		c.Abort(wiresocket.Reason{})
		wg.Wait()
	})
}

// A watchedContext counts the times that a call has begun to wait on it.
type watchedContext struct {
	context.Context
	waits *atomic.Int64
}

func (c watchedContext) Done() <-chan struct{} {
	c.waits.Add(1)
	return c.Context.Done()
}

func TestAnEventMakesNoOtherReaderWaitAnew(t *testing.T) {
	setup{link: lan}.run(t, func(t *testing.T, p *pair) {
		const readers = 500
		ctx := watchedContext{p.ctx, new(atomic.Int64)}
		var wg sync.WaitGroup
		for range readers {
			wg.Go(func() {
				_, err := p.server.Channel(1).Recv(ctx)
				assert.NoError(t, err)
			})
		}
		for n := range readers {
			time.Sleep(10 * time.Millisecond)
			e := wiresocket.Event{Payload: binary.AppendUvarint(nil, uint64(n))}
			require.NoError(t, reliable(p.client, 1).Send(p.ctx, e))
		}
		wg.Wait()
		assert.EqualValues(t, readers, ctx.waits.Load())
	})
}

// BenchmarkSharedChannel sends events of 64 bytes from and to many goroutines.
func BenchmarkSharedChannel(b *testing.B) {
	for _, c := range [][2]int{{1, 1}, {4, 1}, {1000, 1}, {1, 4}, {1, 1000}} {
		b.Run(fmt.Sprintf("%dto%d", c[0], c[1]), func(b *testing.B) {
			p := overLoopback(b, "127.0.0.1:0", "", setup{})
			from, to := reliable(p.client, 1), p.server.Channel(1)
			var wg sync.WaitGroup
			share := func(goroutines int, call func(buf []byte) error) {
				for i := range goroutines {
					wg.Go(func() {
						buf := make([]byte, 64)
						for n := i; n < b.N; n += goroutines {
							if err := call(buf); err != nil {
								b.Error(err)
							}
						}
					})
				}
			}
			share(c[0], func(buf []byte) error { return from.Send(p.ctx, wiresocket.Event{Payload: buf}) })
			share(c[1], func(buf []byte) error { _, err := to.RecvInto(p.ctx, buf); return err })
			wg.Wait()
		})
	}
}
