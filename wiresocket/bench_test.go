package wiresocket_test

import (
	"fmt"
	"testing"

	"github.com/wiresocket-go/stack/wiresocket"
)

// A stride is some events sent together, and then received.
type stride struct {
	size, events int
	reliable     bool
}

func (s stride) over(t testing.TB, p *pair) (step func()) {
	from, to := p.client.Channel(1), p.server.Channel(1)
	if s.reliable {
		from.SetReliable(wiresocket.ReliableCfg{})
	}
	e, buf := wiresocket.Event{Payload: make([]byte, s.size)}, make([]byte, s.size)
	return func() {
		for range s.events {
			if err := from.Send(p.ctx, e); err != nil {
				t.Fatal(err)
			}
		}
		for range s.events {
			if got, err := to.RecvInPlace(p.ctx, buf); err != nil || len(got.Payload) != s.size {
				t.Fatal(len(got.Payload), err)
			}
		}
	}
}

func BenchmarkLoopback(b *testing.B) {
	for _, s := range []stride{{64, 1, true}, {64, 1000, true}, {64 << 10, 8, true}} {
		b.Run(fmt.Sprintf("%dx%dB", s.events, s.size), func(b *testing.B) {
			step := s.over(b, overLoopback(b, "127.0.0.1:0", "", setup{}))
			b.SetBytes(int64(s.size * s.events))
			b.ReportAllocs()
			for b.Loop() {
				step()
			}
		})
	}
}
