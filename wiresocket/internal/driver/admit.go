package driver

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/wiresocket-go/stack/wiresocket/internal/core"
)

// An AdmitFunc is the application's decision on a client. It may be slow.
type AdmitFunc func(context.Context, core.Request) core.Decision

// An admitter runs each decision on a goroutine of its own.
type admitter struct {
	decide  AdmitFunc
	timeout time.Duration
	limit   int64
	running atomic.Int64 // calls of decide, also those that have outlasted their context
}

// start begins a decision, and returns at once. done is called once, on another goroutine: with
// the decision, or with [core.ErrUndecided] when ctx ends, the time is up, or too many are running.
func (a *admitter) start(ctx context.Context, r core.Request, done func(core.Decision)) (cancel func()) {
	ctx, cancel = context.WithTimeout(ctx, a.timeout)
	var once sync.Once
	context.AfterFunc(ctx, func() { once.Do(func() { done(core.Decision{Err: core.ErrUndecided}) }) })
	if a.running.Add(1) > a.limit {
		a.running.Add(-1)
		cancel()
		return cancel
	}
	go func() {
		defer cancel()
		decision := a.decide(ctx, r)
		a.running.Add(-1)
		if ctx.Err() == nil {
			once.Do(func() { done(decision) })
		}
	}()
	return cancel
}

// await is start, and waits for the decision.
func (a *admitter) await(ctx context.Context, r core.Request) core.Decision {
	result := make(chan core.Decision, 1)
	a.start(ctx, r, func(d core.Decision) { result <- d })
	return <-result
}

// A helloFetcher calls a client's GetHello for each new connection, on a goroutine of its own.
type helloFetcher struct {
	conn  *Conn
	ctx   context.Context // the dial's values, without its end
	get   func(context.Context) ([]byte, error)
	abort context.CancelFunc // of the latest call; under the connection's lock
}

// start is a [core.HelloSource].
func (f *helloFetcher) start(done func(now time.Duration, hello []byte, err error)) {
	if f.abort != nil {
		f.abort()
	}
	c := f.conn
	ctx, cancel := context.WithTimeout(f.ctx, c.cfg.DialTimeout)
	f.abort = cancel
	go func() {
		defer cancel()
		go c.cancelAtEnd(ctx, cancel)
		hello, err := f.get(ctx)
		c.Lock()
		defer c.Unlock()
		if err != nil {
			c.cfg.Log.warn("no hello", c.Core.RemoteAddr(), err)
		}
		now := c.endpoint.now()
		done(now, hello, err)
		c.pump(now)
	}()
}
