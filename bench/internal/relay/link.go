package relay

import (
	"bytes"
	"container/heap"
	"math/rand/v2"
	"time"
)

const (
	headerBytes = 28      // IPv4 and UDP, charged to the bottleneck
	maxHeld     = 1 << 18 // datagrams under way in one direction; more count as queue drops
)

// A link describes one direction of the path. A datagram meets, in this order:
// the MTU, the blackout, the queue and bottleneck, loss, duplication and delay.
type link struct {
	rtt, jitter, blackoutStart, blackoutLength time.Duration
	loss, dup                                  float64 // percent
	rate, queue                                float64 // Mbit/s and ms
	mtu                                        int
	burst                                      int // datagrams in a row that each loss takes; up to 1, each has a chance of its own
}

// Counters tell what became of the datagrams of one direction.
type Counters struct {
	Packets, WireBytes              int64 // offered to the link, with headers
	Forwarded, Duplicated           int64
	Lost, QueueFull, TooLarge, Dark int64
	SendErrors                      int64
}

type packet struct {
	due    time.Duration
	number int64 // keeps equal times in order
	data   []byte
	client *client
}

type packets []packet

func (h packets) Len() int      { return len(h) }
func (h packets) Swap(i, j int) { h[i], h[j] = h[j], h[i] }
func (h packets) Less(i, j int) bool {
	return h[i].due < h[j].due || h[i].due == h[j].due && h[i].number < h[j].number
}
func (h *packets) Push(p any) { *h = append(*h, p.(packet)) }
func (h *packets) Pop() any {
	last := len(*h) - 1
	p := (*h)[last]
	(*h)[last], *h = packet{}, (*h)[:last]
	return p
}

// A model is a link's state. It has no clock and does no I/O.
type model struct {
	link
	Counters
	rng    *rand.Rand
	held   packets
	free   time.Duration // when the bottleneck will have sent its queue
	doomed int           // datagrams that the current burst has yet to take
}

func newModel(l link, seed, stream uint64) *model {
	return &model{link: l, rng: rand.New(rand.NewPCG(seed, stream))}
}

// admit drops or queues a datagram, and reports whether it is now the next one due.
func (m *model) admit(now time.Duration, data []byte, c *client) bool {
	m.Packets++
	m.WireBytes += int64(len(data) + headerBytes)
	m.free = max(m.free, now)
	switch {
	case m.mtu > 0 && len(data) > m.mtu:
		m.TooLarge++
		return false
	case now >= m.blackoutStart && now < m.blackoutStart+m.blackoutLength:
		m.Dark++
		return false
	case (m.free-now).Seconds()*1e3 > m.queue || len(m.held) >= maxHeld:
		m.QueueFull++
		return false
	}
	if m.rate > 0 {
		m.free += time.Duration(float64(len(data)+headerBytes) * 8e3 / m.rate)
	}
	if m.loses() {
		m.Lost++
		return false
	}
	data = bytes.Clone(data)
	m.hold(data, c)
	if m.chance(m.dup) {
		m.Duplicated++
		m.hold(data, c)
	}
	return m.held[0].number == m.Packets
}

// loses decides whether the next datagram is lost. Bursts start so rarely that the share
// lost in all is that of the link.
func (m *model) loses() bool {
	if m.doomed > 0 {
		m.doomed--
		return true
	}
	length := max(m.burst, 1)
	if !m.chance(m.loss / (float64(length) - float64(length-1)*m.loss/100)) {
		return false
	}
	m.doomed = length - 1
	return true
}

func (m *model) chance(percent float64) bool { return m.rng.Float64()*100 < percent }

func (m *model) hold(data []byte, c *client) {
	delay := m.rtt/2 + time.Duration((2*m.rng.Float64()-1)*float64(m.jitter))
	heap.Push(&m.held, packet{m.free + max(delay, 0), m.Packets, data, c})
}

// next returns a datagram that is due, or else how long to wait for one.
func (m *model) next(now time.Duration) (packet, time.Duration) {
	if len(m.held) == 0 {
		return packet{}, time.Hour
	}
	if wait := m.held[0].due - now; wait > 0 {
		return packet{}, wait
	}
	return heap.Pop(&m.held).(packet), 0
}
