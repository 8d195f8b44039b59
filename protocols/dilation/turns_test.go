package dilation

import (
	"io"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestWritersTakeTurns(t *testing.T) {
	for name, shared := range map[string]bool{"in a wormhole": false, "in a subchannel": true} {
		t.Run(name, func(t *testing.T) {
			onNetwork(t, func(t *testing.T, n *network) {
				h := n.host()
				h.Window = minWindow
				a, b := meet(h, n.host())
				h.wire.Load().perByte.Store(int64(time.Microsecond))
				open := func() *Subchannel {
					s, far := dial(t, a), accept(t, b)
					go func() { _, _ = io.Copy(io.Discard, far) }()
					return s
				}
				s := open()
				var rivals []*Subchannel
				for range 20 {
					if shared {
						rivals = append(rivals, s)
					} else {
						rivals = append(rivals, open())
					}
				}
				for _, rival := range rivals {
					go func() {
						for err := error(nil); err == nil; {
							_, err = rival.Write(period[:1000])
						}
					}()
				}
				time.Sleep(time.Second)
				// The link carries 1 MB/s.
				within(t, 2*time.Second, func() { write(t, s, string(period)) })
				within(t, 500*time.Millisecond, func() { dial(t, a) })
			})
		})
	}
}

func TestBlockedCallsAreServedInOrder(t *testing.T) {
	const calls = 100
	onVirtualTime(t, func(t *testing.T, a, b *Wormhole, _, _ *pipes) {
		near, far := dial(t, a), accept(t, b)
		reads, accepts := make(chan int, calls), make(chan int, calls)
		for i := range calls {
			go func() {
				expect(t, far, "x")
				reads <- i
				accept(t, b)
				accepts <- i
			}()
			synctest.Wait()
		}
		for i := range calls {
			write(t, near, "x")
			require.Equal(t, i, <-reads)
			synctest.Wait()
		}
		for i := range calls {
			dial(t, a)
			assert.Equal(t, i, <-accepts)
		}
	})
}
