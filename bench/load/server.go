package main

import (
	"context"
	"encoding/binary"
	"encoding/json"
	"errors"
	"io"
	"os"
	"runtime"
	"runtime/metrics"
	"sync/atomic"
	"time"

	"github.com/wiresocket-go/stack/bench/internal/host"
	"github.com/wiresocket-go/stack/transport"
	"github.com/wiresocket-go/stack/wiresocket"
)

// The server returns the events of one channel, and counts those of another.
const (
	echoChannel = 1
	sinkChannel = 2
)

// serverOptions are the fields of the server's config that a case may set.
type serverOptions struct {
	MaxEndpointBuffer            int64
	SessionTimeout, ResumePeriod time.Duration
}

// usage is what a process holds.
type usage struct {
	Heap                    uint64 // live after a collection
	Goroutines, Descriptors int
}

func measureUsage() (usage, error) {
	runtime.GC()
	runtime.GC() // a sync.Pool survives one collection
	files, err := os.ReadDir("/proc/self/fd")
	return usage{heapObjects(), runtime.NumGoroutine(), len(files)}, err
}

// heapObjects counts garbage too, until it is swept.
func heapObjects() uint64 {
	sample := []metrics.Sample{{Name: "/memory/classes/heap/objects:bytes"}}
	metrics.Read(sample)
	return sample[0].Value.Uint64()
}

// A snapshot is the server's answer to a request.
type snapshot struct {
	usage            // only if the request was true
	PeakHeap  uint64 // garbage included
	Sunk      uint64 // events on sinkChannel
	Misplaced uint64 // those of them that did not bear the next number
	Stats     wiresocket.ListenerStats
}

type server struct {
	peakHeap, sunk, misplaced atomic.Uint64
}

// serve is the child process. In JSON, it reads its options and writes its URL,
// and then answers requests until its input ends.
func serve(in io.Reader, out io.Writer) error {
	requests, answers := json.NewDecoder(in), json.NewEncoder(out)
	var o serverOptions
	if err := requests.Decode(&o); err != nil {
		return err
	}
	ln, err := wiresocket.Listen(host.Loopback.String(), wiresocket.ServerConfig{
		MaxEndpointBuffer: o.MaxEndpointBuffer, SessionTimeout: o.SessionTimeout, ResumePeriod: o.ResumePeriod,
		MaxPacketSize: transport.DefaultMaxPacketSize,
	})
	if err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	var s server
	go s.watchHeap(ctx)
	go s.accept(ctx, ln)
	for err = answers.Encode(ln.URL()); err == nil; {
		var collect bool
		var now snapshot
		err = requests.Decode(&collect)
		if err == nil && collect {
			now.usage, err = measureUsage()
		}
		if err == nil {
			now.PeakHeap = s.peakHeap.Load()
			now.Sunk = s.sunk.Load()
			now.Misplaced = s.misplaced.Load()
			now.Stats = ln.Stats()
			err = answers.Encode(now)
		}
	}
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return errors.Join(err, ln.Close())
}

func (s *server) watchHeap(ctx context.Context) {
	for sleep(ctx, 10*time.Millisecond) {
		s.peakHeap.Store(max(s.peakHeap.Load(), heapObjects()))
	}
}

func (s *server) accept(ctx context.Context, ln *wiresocket.Listener) {
	for {
		conn, err := ln.Accept(ctx)
		if err != nil {
			return
		}
		go s.handle(ctx, conn)
	}
}

func (s *server) handle(ctx context.Context, conn *wiresocket.Conn) {
	defer conn.Abort(wiresocket.Reason{})
	echo := conn.Channel(echoChannel)
	echo.SetReliable(wiresocket.ReliableCfg{})
	var e wiresocket.Event
	var err error
	for next := uint64(0); err == nil; {
		e, err = conn.RecvInto(ctx, e.Payload)
		switch {
		case err != nil:
		case e.Channel == echoChannel:
			err = echo.Send(ctx, e)
		case e.Channel == sinkChannel:
			if len(e.Payload) < 8 || binary.LittleEndian.Uint64(e.Payload) != next {
				s.misplaced.Add(1)
			}
			next++
			s.sunk.Add(1)
		}
	}
}
