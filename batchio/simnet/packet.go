package simnet

import (
	"math/bits"
	"time"
)

type packet struct {
	due   time.Duration
	order uint64 // keeps packets that are due together in the order sent
	Datagram
	pipe *Pipe
	next *packet // among spares
}

// flight is a heap of packets, the earliest first.
type flight []*packet

func (f flight) next() time.Duration {
	if len(f) == 0 {
		return Never
	}
	return f[0].due
}

func (f flight) Len() int      { return len(f) }
func (f flight) Swap(i, j int) { f[i], f[j] = f[j], f[i] }
func (f *flight) Push(p any)   { *f = append(*f, p.(*packet)) }

func (f flight) Less(i, j int) bool {
	a, b := f[i], f[j]
	return a.due < b.due || a.due == b.due && a.order < b.order
}

func (f *flight) Pop() any {
	p := (*f)[len(*f)-1]
	*f = (*f)[:len(*f)-1]
	return p
}

// spares are lists of used packets, one for each size class. A packet of class c
// has room for 1<<c bytes.
type spares [17]*packet

func sizeClass(size int) int { return bits.Len(uint(size)) }

func (s *spares) copyOf(data []byte) *packet {
	class := sizeClass(len(data))
	p := s[class]
	if p == nil {
		p = &packet{Datagram: Datagram{Data: make([]byte, 1<<class)}}
	}
	s[class] = p.next
	p.Data = append(p.Data[:0], data...)
	return p
}

func (s *spares) put(p *packet) {
	class := sizeClass(len(p.Data))
	p.next = s[class]
	s[class] = p
}
