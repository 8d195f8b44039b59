package durable

import "github.com/wiresocket-go/stack/protocols/dilation/link"

const (
	maxUnanswered = 2 // Python may drop the PONG for a PING that follows the KCM
	maxQueued     = 16
)

// Pinger watches over one connection ("L3 protocol"). The zero value is ready.
type Pinger struct {
	queued     []link.Record
	id         uint32
	unanswered int
}

// Tick is called at most once in each ping interval. It queues a PING, or reports
// that the peer is silent.
func (p *Pinger) Tick() (alive bool) {
	if p.unanswered == maxUnanswered {
		return false
	}
	p.unanswered++
	p.id++
	p.queue(link.Ping, p.id)
	return true
}

// Alive resets the count of unanswered PINGs. Call it for any received byte, since a PONG
// can be queued behind megabytes of data.
func (p *Pinger) Alive() { p.unanswered = 0 }

// Answer queues the PONG for a PING.
func (p *Pinger) Answer(id uint32) { p.queue(link.Pong, id) }

func (p *Pinger) queue(t link.Type, id uint32) {
	if len(p.queued) < maxQueued {
		p.queued = append(p.queued, link.Record{Type: t, Seq: id})
	}
}

// Pull appends the records to send.
func (p *Pinger) Pull(dst [][]byte) [][]byte {
	for _, r := range p.queued {
		dst = append(dst, r.Append(nil))
	}
	p.queued = p.queued[:0]
	return dst
}
