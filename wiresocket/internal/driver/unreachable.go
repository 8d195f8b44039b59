package driver

import (
	"context"
	"net/netip"
	"sync"
	"time"

	"github.com/wiresocket-go/stack/batchio/drive"
)

const (
	// A dial that has had no answer for firstPortCheck, or for half its time if that is less, asks
	// the host whether the port is closed. It asks again after portCheckInterval.
	firstPortCheck    = time.Second
	portCheckInterval = 5 * time.Second
)

// watchPorts tells a first dial whether all its addresses are known to have no listener, for
// the sake of its error. The dial goes on, since the server may be about to start.
func (c *Conn) watchPorts(ctx context.Context, addrs []netip.AddrPort) (stop func()) {
	wait := min(firstPortCheck, c.cfg.DialTimeout/2)
	if deadline, ok := ctx.Deadline(); ok {
		wait = min(wait, time.Until(deadline)/2)
	}
	ctx, cancel := context.WithCancel(ctx)
	var checking sync.WaitGroup
	checking.Add(1)
	timer := time.AfterFunc(wait, func() {
		defer checking.Done()
		for ctx.Err() == nil {
			c.checkPorts(ctx, addrs)
		}
	})
	return func() {
		cancel()
		if !timer.Stop() {
			checking.Wait()
		}
	}
}

// checkPorts takes portCheckInterval, unless ctx ends.
func (c *Conn) checkPorts(ctx context.Context, addrs []netip.AddrPort) {
	round, cancel := context.WithTimeout(ctx, portCheckInterval)
	defer cancel()
	unreachable := true
	for _, addr := range addrs {
		unreachable = unreachable && drive.PortUnreachable(round, addr)
	}
	if ctx.Err() == nil {
		c.Lock()
		c.Core.NoteUnreachable(unreachable)
		c.Unlock()
	}
	<-round.Done()
}
