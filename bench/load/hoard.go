package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/wiresocket-go/stack/batchio"
	"github.com/wiresocket-go/stack/crypto"
	"github.com/wiresocket-go/stack/handshake"
	"github.com/wiresocket-go/stack/transport"
	"github.com/wiresocket-go/stack/wire"
	"github.com/wiresocket-go/stack/wiresocket"
)

const (
	hoardData  = 1100 // bytes of data in a packet
	hoardTrain = 48   // packets that a hoarder sends in its turn
	hoardCaps  = 2    // the case ends when this many times the cap has been sent

	// hoardTime is the least length of the case. It lets the server find several rounds of peers stalled.
	hoardTime = 20 * time.Second
)

// A hoarder is an authentic peer that sends what can never be delivered, and
// acknowledges nothing.
type hoarder struct {
	socket   *batchio.Socket
	session  *transport.Session
	extended bool
	pattern  func(n int, data []byte) (wire.Type, []byte)
	sent     int
	space    []byte // for a turn's packets; all hoarders share it
}

// hugeFrames opens four frames of 66 MB, and leaves out every other fragment.
func hugeFrames(n int, data []byte) (wire.Type, []byte) {
	const frames, count = 4, 60_000
	plaintext := make([]byte, wire.FragmentHeaderSize, wire.FragmentHeaderSize+len(data))
	wire.FragmentHeader{FrameID: uint32(1 + n%frames), Index: uint16(n / frames * 2 % count), Count: count}.Put(plaintext)
	return wire.TypeFragment, append(plaintext, data...)
}

// framesAfterAGap fills the windows of v1's channels, but for their first frames.
func framesAfterAGap(n int, data []byte) (wire.Type, []byte) {
	f := wire.Frame{Channel: uint8(3 + n/63%250), Seq: uint32(2 + n%63)}
	return wire.TypeData, f.Append(nil, wire.Event{Payload: data})
}

// scatteredPieces puts pieces far apart, so that each may take a page.
func scatteredPieces(n int, data []byte) (wire.Type, []byte) {
	frame := wire.AppendPieceHeader([]byte{uint8(3 + n%250)}, uint64(1+n/250%4*8192), len(data))
	return wire.TypeData, append(frame, data...)
}

// unreadEchoes has the server queue events that are never acknowledged.
func unreadEchoes(_ int, data []byte) (wire.Type, []byte) {
	f := wire.Frame{Channel: echoChannel}
	return wire.TypeData, f.Append(nil, wire.Event{Payload: data})
}

var patterns = []hoarder{
	{pattern: hugeFrames},
	{pattern: hugeFrames, extended: true},
	{pattern: framesAfterAGap},
	{pattern: scatteredPieces, extended: true},
	{pattern: unreadEchoes},
}

// connect handshakes on h's socket, whose answers come on responses.
func (h *hoarder) connect(server *child, responses <-chan []byte) error {
	key, err := wiresocket.GenerateKey()
	if err != nil {
		return err
	}
	index := rand.Uint32()
	initiator, err := handshake.NewInitiator(handshake.InitiatorConfig{
		Key: key, Peer: server.key, Index: index, Mark: h.extended, Timestamp: crypto.NewTimestamp(time.Now().Truncate(time.Second)),
	})
	if err == nil {
		err = h.socket.WriteBatch([]batchio.Message{{Data: initiator.Init(), Addr: server.addr}})
	}
	if err != nil {
		return err
	}
	var response []byte
	select {
	case response = <-responses:
	case <-time.After(5 * time.Second):
		return errors.New("no response")
	}
	keys, err := initiator.ConsumeResponse(response)
	if err != nil {
		return err
	}
	h.session = transport.NewSession(transport.Config{
		SendKey: keys.SendKey, RecvKey: keys.RecvKey, LocalIndex: index, RemoteIndex: keys.RemoteIndex, AuthenticateHeader: h.extended,
	})
	if h.extended {
		attach := wire.Item{Kind: wire.ItemAttach, Data: (&wire.Attach{Generation: 1}).Append(nil)}
		return h.send(server, 1, func(int, []byte) (wire.Type, []byte) { return wire.TypeData, attach.Append([]byte{0}) })
	}
	return h.send(server, 1, func(int, []byte) (wire.Type, []byte) { return wire.TypeKeepalive, nil })
}

// send sends the next count packets of a pattern, in trains where their sizes allow.
func (h *hoarder) send(server *child, count int, pattern func(int, []byte) (wire.Type, []byte)) error {
	var msgs []batchio.Message
	data, space := make([]byte, hoardData), h.space
	for range count {
		typ, plaintext := pattern(h.sent, data)
		copy(space[wire.HeaderSize:], plaintext)
		packet, err := h.session.Seal(space, typ, len(plaintext))
		if err != nil {
			return err
		}
		space = space[len(packet):]
		h.sent++
		if len(msgs) == 0 || msgs[len(msgs)-1].SegmentSize != len(packet) {
			msgs = append(msgs, batchio.Message{Data: packet, Addr: server.addr, SegmentSize: len(packet)})
		} else {
			last := &msgs[len(msgs)-1]
			last.Data = last.Data[:len(last.Data)+len(packet)]
		}
	}
	return h.socket.WriteBatch(msgs)
}

func connectHoarders(server *child, sockets []*batchio.Socket, n int) ([]hoarder, error) {
	responses := make(chan []byte, n)
	for _, socket := range sockets {
		go func() {
			_ = socket.Serve(func(msgs []batchio.Message) {
				for _, m := range msgs {
					if _, err := wire.ParseResponse(m.Data); err == nil {
						responses <- slices.Clone(m.Data)
					}
				}
			})
		}()
	}
	hoarders, space := make([]hoarder, n), make([]byte, hoardTrain*transport.DefaultMaxPacketSize)
	for i := range hoarders {
		hoarders[i] = patterns[i%len(patterns)]
		hoarders[i].socket = sockets[i%len(sockets)]
		hoarders[i].space = space
		if err := hoarders[i].connect(server, responses); err != nil {
			return nil, fmt.Errorf("peer %d: %w", i, err)
		}
	}
	return hoarders, nil
}

// A watch keeps the worst values of a series of snapshots.
type watch struct {
	buffered int64
	pause    time.Duration // of the honest transfer
	sunk     uint64
	movedAt  time.Time
}

func (w *watch) see(s snapshot) {
	w.buffered = max(w.buffered, s.Stats.Buffered)
	w.pause = max(w.pause, time.Since(w.movedAt))
	if s.Sunk > w.sunk {
		w.sunk = s.Sunk
		w.movedAt = time.Now()
	}
}

func (r *run) hoard(ctx context.Context) error {
	limit := r.capMiB * mib
	return withServer(ctx, serverOptions{MaxEndpointBuffer: limit}, func(server *child) error {
		sockets, err := openSockets(floodSockets)
		if err != nil {
			return err
		}
		defer closeSockets(sockets)
		hoarders, err := connectHoarders(server, sockets, r.peers)
		if err != nil {
			return err
		}
		honest, err := startTransfer(ctx, server)
		if err != nil {
			return err
		}
		var sent int64
		w := watch{movedAt: time.Now()}
		start := time.Now()
		rate := rateDuring(server, func() {
			// What the server drops from waiting or aborted peers fills nothing, so a small cap needs
			// more traffic.
			enough := func() bool {
				return sent >= max(hoardCaps*limit, int64(r.peers)*mib) && time.Since(start) >= hoardTime
			}
			for turn := 0; err == nil && !enough() && time.Since(start) < r.duration; turn++ {
				h := &hoarders[turn%len(hoarders)]
				err = h.send(server, hoardTrain, h.pattern)
				sent += hoardTrain * hoardData
				if turn%16 == 0 {
					w.see(server.peek()) // waiting for the answer also keeps the socket from overflowing
				}
			}
		})
		took, now := time.Since(start), server.collect()
		honest.finish(ctx, r, server)
		r.target(w.pause < 2*time.Second, "while %d peers sent %.0f MiB in %v, it made %.0f MiB/s and paused for at most %v",
			r.peers, inMiB(sent), took.Round(time.Second), rate, w.pause.Round(time.Millisecond))
		r.target(now.Stats.MemoryAborted > 0, "the cap of %d MiB was reached: %.0f MiB counted at most, %d cuts of credit, %d peers aborted",
			r.capMiB, inMiB(w.buffered), now.Stats.MemorySqueezed, now.Stats.MemoryAborted)
		r.target(int64(now.PeakHeap) <= limit/2*3, "the heap peaked at %.0f MiB with its garbage, %.2f times the cap; %.0f MiB was live at the end, with %.0f counted",
			inMiB(now.PeakHeap), float64(now.PeakHeap)/float64(limit), inMiB(now.Heap), inMiB(now.Stats.Buffered))
		return err
	})
}
