package main

import (
	"context"
	crand "crypto/rand"
	"errors"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/wiresocket-go/stack/batchio"
	"github.com/wiresocket-go/stack/bench/internal/host"
	"github.com/wiresocket-go/stack/wiresocket"
)

const (
	soakClients = 16
	soakLoss    = 2 // per cent, each way
	soakTimeout = 5 * time.Second
	// soakSettle outlasts the 15 s for which a server keeps the session of a rekey that was abandoned.
	soakSettle = 17 * time.Second
	// heapSlack allows for the memory of inits, which fills for three minutes.
	heapSlack = 256 << 10
)

// lossy is a socket that drops a share of datagrams each way.
type lossy struct {
	batchio.Conn
	percent atomic.Int32
}

func (l *lossy) thin(msgs []batchio.Message) (kept []batchio.Message) {
	for _, m := range msgs {
		for datagram := range m.Datagrams() {
			if rand.Int32N(100) >= l.percent.Load() {
				kept = append(kept, batchio.Message{Data: datagram, Addr: m.Addr, Local: m.Local})
			}
		}
	}
	return kept
}

func (l *lossy) WriteBatch(msgs []batchio.Message) error { return l.Conn.WriteBatch(l.thin(msgs)) }

func (l *lossy) Serve(handle func([]batchio.Message)) error {
	return l.Conn.Serve(func(msgs []batchio.Message) { handle(l.thin(msgs)) })
}

// churn counts what the soak's clients have done.
type churn struct {
	server                      *child
	conns, echoes, rekeys, lost atomic.Uint64
}

// visit makes one connection, uses it until a time, and ends it in one of three ways.
func (c *churn) visit(ctx context.Context, cfg wiresocket.DialConfig, until time.Time) error {
	inner, err := batchio.Listen(host.Loopback.String(), batchio.Config{})
	if err != nil {
		return err
	}
	socket := &lossy{Conn: inner}
	socket.percent.Store(soakLoss)
	endpoint := wiresocket.NewEndpoint(socket)
	defer func() { _ = endpoint.Close() }()
	cfg.RekeyAfterTime = 500 * time.Millisecond
	cfg.KeepaliveInterval = time.Second / 2
	conn, err := endpoint.Dial(ctx, c.server.url, cfg)
	if err != nil {
		return err
	}
	for err == nil && time.Now().Before(until) {
		payload := make([]byte, 1+rand.N(1<<rand.N(17)))
		_, _ = crand.Read(payload)
		err = exchange(ctx, conn, payload)
		c.echoes.Add(1)
		sleep(ctx, 100*time.Millisecond)
	}
	stats := conn.Stats()
	c.conns.Add(1)
	c.rekeys.Add(stats.Rekeys)
	c.lost.Add(stats.PacketsLost)
	switch rand.N(4) {
	case 0: // vanishes, with an echo under way
		err = errors.Join(err, conn.Channel(echoChannel).TrySend(wiresocket.Event{Payload: make([]byte, 100)}))
		socket.percent.Store(100)
	case 1:
		conn.Abort(wiresocket.Reason{})
	default:
		err = errors.Join(err, conn.Close())
	}
	return err
}

// keepUp has clients come and go for d, beside one that stays.
func (c *churn) keepUp(ctx context.Context, d time.Duration) error {
	end, errs := time.Now().Add(d), make([]error, soakClients)
	var wg sync.WaitGroup
	wg.Go(func() { errs[0] = c.visit(ctx, wiresocket.DialConfig{}, end) })
	for i := 1; i < soakClients; i++ {
		cfg := wiresocket.DialConfig{V1Only: i%4 == 1, Persistent: i%4 == 2}
		wg.Go(func() {
			for errs[i] == nil && time.Now().Before(end) {
				errs[i] = c.visit(ctx, cfg, time.Now().Add(rand.N(2*time.Second)))
			}
		})
	}
	wg.Wait()
	return errors.Join(errs...)
}

// stage churns for d, and measures both processes once the clients that vanished
// have timed out.
func (c *churn) stage(ctx context.Context, d time.Duration) (server snapshot, clients usage, err error) {
	if err := c.keepUp(ctx, d); err != nil {
		return server, clients, err
	}
	sleep(ctx, soakSettle)
	clients, err = measureUsage()
	return c.server.collect(), clients, err
}

func (r *run) soak(ctx context.Context) error {
	return withServer(ctx, serverOptions{SessionTimeout: soakTimeout, ResumePeriod: soakTimeout}, func(server *child) error {
		c, first := &churn{server: server}, r.duration/10
		serverThen, clientsThen, err := c.stage(ctx, first)
		if err != nil {
			return err
		}
		r.note("after %v: server %+v, clients %+v", first, serverThen.usage, clientsThen)
		serverNow, clientsNow, err := c.stage(ctx, r.duration-first)
		if err != nil {
			return err
		}
		r.note("%d connections, %d echoes, %d rekeys, %d packets lost", c.conns.Load(), c.echoes.Load(), c.rekeys.Load(), c.lost.Load())
		r.note("remembered inits: %d, then %d", serverThen.Stats.RememberedInits, serverNow.Stats.RememberedInits)
		left := serverNow.Stats
		r.target(left.Conns == 0 && left.Unconfirmed == 0 && left.Buffered == 0,
			"the server is left with %d connections, %d sessions and %d bytes", left.Conns, left.Unconfirmed, left.Buffered)
		r.compare("server", serverThen.usage, serverNow.usage)
		r.compare("clients", clientsThen, clientsNow)
		return nil
	})
}

func (r *run) compare(who string, then, now usage) {
	r.target(now.Heap <= then.Heap+heapSlack, "%s: heap %d KiB, then %d KiB", who, then.Heap>>10, now.Heap>>10)
	r.target(now.Goroutines <= then.Goroutines, "%s: %d goroutines, then %d", who, then.Goroutines, now.Goroutines)
	r.target(now.Descriptors <= then.Descriptors, "%s: %d descriptors, then %d", who, then.Descriptors, now.Descriptors)
}
