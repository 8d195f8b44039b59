package trial

import (
	"bufio"
	"encoding/binary"
	"encoding/json"
	"io"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/wiresocket-go/stack/bench/internal/host"
	"github.com/wiresocket-go/stack/bench/internal/peer"
)

// These questions ask the server for what is too costly to put in every status.
const (
	askMemory = "memory" // it costs a collection
	askDelays = "delays" // there is one for each message
)

// A status is the server's answer to each line of its input.
type status struct {
	Server             peer.Server
	Now                time.Duration // when the counters were read; a busy client hears of them later
	Messages, Faults   int64
	Flows              []int64 // the messages of each connection, on an emulated link
	CPU                float64
	Memory, Goroutines float64
	Delays             []float64 // in seconds
}

type server struct {
	Spec
	audience  peer.Audience
	echoes    atomic.Int64 // counted only for Clients
	mu        sync.Mutex
	sequences []*sequence
	held      []peer.Conn
	delays    []float64
}

func serve(spec Spec, p peer.Peer, in io.Reader, out io.Writer) (err error) {
	s := &server{Spec: spec}
	lines := bufio.NewScanner(in)
	if !lines.Scan() { // the first question says that the path is ready
		return lines.Err()
	}
	if s.MTU > 0 {
		s.Local, err = host.JoinVeth()
		if err != nil {
			return err
		}
	}
	if s.Work == Broadcast {
		go s.sendSnapshots()
	}
	addr, err := p.Listen(s.Options, s.handle)
	if err != nil {
		return err
	}
	for {
		st := s.status(lines.Text())
		st.Server = addr
		if err := json.NewEncoder(out).Encode(st); err != nil {
			return err
		}
		if !lines.Scan() {
			return lines.Err()
		}
	}
}

func (s *server) status(question string) (st status) {
	if question == askMemory {
		var m runtime.MemStats
		runtime.GC()
		runtime.GC() // the second empties every sync.Pool
		runtime.ReadMemStats(&m)
		st.Memory = float64(m.HeapAlloc + m.StackInuse)
		st.Goroutines = float64(runtime.NumGoroutine())
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, q := range s.sequences {
		st.Messages += q.messages.Load()
		st.Faults += q.faults.Load()
		if s.Lossy {
			st.Flows = append(st.Flows, q.messages.Load())
		}
	}
	st.Messages += s.echoes.Load()
	st.CPU = host.CPU()
	st.Now = host.Now()
	if question == askDelays {
		st.Delays = s.delays
	}
	return st
}

// handle serves a connection. It drops errors: the client checks that all
// arrived, and that every echo came back.
func (s *server) handle(c peer.Conn) {
	buf := make([]byte, s.Size)
	switch s.Work {
	case Idle: // one echo, and then no goroutine of the application's
		if echo(c, buf) == nil {
			s.mu.Lock()
			defer s.mu.Unlock()
			s.held = append(s.held, c)
		}
		return
	case Broadcast:
		s.audience.Add(c)
		return
	case Clients:
		for echo(c, buf) == nil {
			s.echoes.Add(1)
		}
	case PingPong, Handshakes:
		echoAll(c, buf)
	case Calls:
		_ = echo(c, buf)
	case Priority:
		if p, ok := c.(peer.Prioritizer); ok {
			go echoAll(p.Urgent(), make([]byte, pingSize))
		}
		s.count(c, buf)
	default:
		s.count(c, buf)
	}
	_ = c.Close()
}

func echo(c peer.Conn, buf []byte) error {
	p, err := c.Recv(buf)
	if err != nil {
		return err
	}
	return c.Send(p)
}

func echoAll(c peer.Conn, buf []byte) {
	for err := error(nil); err == nil; {
		err = echo(c, buf)
	}
}

func (s *server) count(c peer.Conn, buf []byte) {
	q := &sequence{size: s.Size}
	s.mu.Lock()
	s.sequences = append(s.sequences, q)
	s.mu.Unlock()
	for {
		p, err := c.Recv(buf)
		if err != nil {
			return
		}
		if s.Work == Latency && len(p) == s.Size {
			delay := host.Now() - time.Duration(binary.LittleEndian.Uint64(p[8:]))
			s.mu.Lock()
			s.delays = append(s.delays, delay.Seconds())
			s.mu.Unlock()
		}
		q.see(p)
	}
}
