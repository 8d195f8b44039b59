package drive_test

import (
	"net"
	"net/netip"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/wiresocket-go/stack/batchio"
	"github.com/wiresocket-go/stack/batchio/drive"
	"github.com/wiresocket-go/stack/batchio/simnet"
)

// A beacon sends ten datagrams each second, one to a batch.
type beacon struct {
	to          netip.AddrPort
	next        time.Duration
	left, pulls int
}

func (b *beacon) Deadline() time.Duration { return b.next }

func (b *beacon) Pull(now time.Duration, out *batchio.Batch) bool {
	b.pulls++
	if now >= b.next {
		b.next, b.left = b.next+time.Second, 10
	}
	if b.left > 0 {
		b.left--
		out.Add(copy(out.Next(1), "!"), b.to, netip.Addr{})
	}
	return b.left > 0
}

func TestAPumpSendsAllAndWakesOnlyAtDeadlines(t *testing.T) {
	for _, start := range []func(*drive.Pump){(*drive.Pump).Run, (*drive.Pump).RunSoon} {
		synctest.Test(t, func(t *testing.T) {
			from, to, _ := simnet.New(1).Pair(simnet.Link{Delay: time.Millisecond})
			arrived := make(chan int)
			go func() {
				n := 0
				assert.ErrorIs(t, to.Serve(func(msgs []batchio.Message) {
					for _, m := range msgs {
						n += len(m.Data)
					}
				}), net.ErrClosed)
				arrived <- n
			}()
			var p drive.Pump
			core := &beacon{to: to.LocalAddr()}
			p.Init(core, from, drive.NewClock())
			p.Lock()
			start(&p)
			p.Unlock()

			time.Sleep(2500 * time.Millisecond)
			p.Lock()
			p.Stop()
			p.Run()
			p.Unlock()
			time.Sleep(time.Minute)
			assert.NoError(t, to.Close())
			assert.NoError(t, from.Close())
			assert.Equal(t, 30, <-arrived)
			assert.Equal(t, 30, core.pulls)
		})
	}
}
