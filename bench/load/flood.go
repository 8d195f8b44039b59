package main

import (
	"context"
	"encoding/binary"
	"errors"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/wiresocket-go/stack/batchio"
	"github.com/wiresocket-go/stack/bench/internal/host"
	"github.com/wiresocket-go/stack/crypto"
	"github.com/wiresocket-go/stack/wire"
)

const (
	floodRounds  = 5 // quiet and flood alternate, so that other load on the machine affects both
	floodSockets = 16
)

// A flood is datagrams at a steady rate, from ports enough to reach all of the
// server's sockets. Each travels alone: a GSO train would be cheaper to take in.
type flood struct {
	perSecond int
	make      func(random *rand.ChaCha8, space []byte) []byte
	sockets   []*batchio.Socket
	sent      int
}

func (r *run) junk(ctx context.Context) error {
	return withServer(ctx, serverOptions{}, func(server *child) error {
		return r.flood(ctx, server, &flood{perSecond: 50_000, make: junkDatagram})
	})
}

// junkDatagram has the type and the size of a real packet, or nearly.
func junkDatagram(random *rand.ChaCha8, space []byte) []byte {
	typ, size := wire.Type(rand.N(9)), 1+rand.N(len(space))
	switch typ {
	case wire.TypeInit:
		size = wire.InitSize
	case wire.TypeResponse:
		size = wire.ResponseSize
	case wire.TypeCookieReply:
		size = wire.CookieReplySize
	}
	_, _ = random.Read(space[:size])
	binary.LittleEndian.PutUint32(space, uint32(typ))
	return space[:size]
}

func (r *run) inits(ctx context.Context) error {
	return withServer(ctx, serverOptions{}, func(server *child) error {
		return r.flood(ctx, server, &flood{perSecond: 20_000, make: func(random *rand.ChaCha8, space []byte) []byte {
			init := space[:wire.InitSize]
			clear(init)
			init[0] = byte(wire.TypeInit)
			_, _ = random.Read(init[4:wire.InitMAC1Offset])
			mac := crypto.MAC1(server.key, init[:wire.InitMAC1Offset])
			copy(init[wire.InitMAC1Offset:], mac[:])
			return init
		}})
	})
}

func openSockets(n int) (sockets []*batchio.Socket, err error) {
	for range n {
		socket, err := batchio.Listen(host.Loopback.String(), batchio.Config{})
		if err != nil {
			closeSockets(sockets)
			return nil, err
		}
		sockets = append(sockets, socket)
	}
	return sockets, nil
}

func closeSockets(sockets []*batchio.Socket) {
	for _, socket := range sockets {
		_ = socket.Close()
	}
}

// sendFor sends datagrams at the flood's rate for d.
func (f *flood) sendFor(server *child, d time.Duration) error {
	var space [64][1232]byte
	var seed [32]byte
	binary.LittleEndian.PutUint64(seed[:], rand.Uint64())
	random, msgs := rand.NewChaCha8(seed), make([]batchio.Message, 0, len(space))
	for start, sent := time.Now(), 0; sent < int(d.Seconds()*float64(f.perSecond)); sent += len(msgs) {
		time.Sleep(time.Until(start.Add(time.Duration(sent) * time.Second / time.Duration(f.perSecond))))
		msgs = msgs[:0]
		for i := range space {
			msgs = append(msgs, batchio.Message{Data: f.make(random, space[i][:]), Addr: server.addr})
		}
		if err := f.sockets[rand.N(len(f.sockets))].WriteBatch(msgs); err != nil {
			return err
		}
		f.sent += len(msgs)
	}
	return nil
}

func (r *run) flood(ctx context.Context, server *child, f *flood) (err error) {
	f.sockets, err = openSockets(floodSockets)
	if err != nil {
		return err
	}
	defer closeSockets(f.sockets)
	honest, err := startTransfer(ctx, server)
	if err != nil {
		return err
	}
	var quiet, flooded float64
	var slowest, pouring time.Duration
	var heaps []uint64
	for round := r.duration / floodRounds; len(heaps) < floodRounds && err == nil; {
		sleep(ctx, round*3/5) // by default, long enough for the server to leave "under load"
		quiet += rateDuring(server, func() { sleep(ctx, round/2) }) / floodRounds
		var wg sync.WaitGroup
		var took time.Duration
		var dialErr error
		wg.Go(func() {
			sleep(ctx, round/4)
			took, dialErr = newcomer(ctx, server)
		})
		start := time.Now()
		flooded += rateDuring(server, func() { err = f.sendFor(server, round) }) / floodRounds
		pouring += time.Since(start)
		wg.Wait()
		heap, flushErr := honest.heapAtRest(ctx, server)
		heaps = append(heaps, heap)
		slowest = max(slowest, took)
		err = errors.Join(err, dialErr, flushErr)
	}
	honest.finish(ctx, r, server)
	if err != nil {
		return err
	}
	rate, stats := float64(f.sent)/pouring.Seconds(), server.peek().Stats
	r.target(rate >= 0.95*float64(f.perSecond), "%d datagrams at %.0f a second; the server dropped %d and sent %d cookies",
		f.sent, rate, stats.Drops.Malformed+stats.Drops.Forged+stats.UnknownSession+stats.Refused.QueueFull, stats.CookiesSent)
	r.target(flooded >= quiet/2, "the transfer kept %.0f%% of its rate: %.0f MiB/s against %.0f", 100*flooded/quiet, flooded, quiet)
	r.target(slowest <= 2*time.Second, "the slowest of %d new clients had its echo in %v", floodRounds, slowest.Round(time.Millisecond))
	first, last := heaps[0], heaps[floodRounds-1]
	// A socket may or may not hold its read buffer of 1 MiB.
	r.target(last <= first+2*mib, "the heap at rest: %.1f MiB after the first round, %.1f after the last", inMiB(first), inMiB(last))
	return nil
}
