package simnet

import (
	"container/heap"
	"math"
	"net/netip"
	"sync"
	"time"

	"github.com/wiresocket-go/stack/batchio"
)

// Never is what [Network.Next] returns when nothing is in flight.
const Never = time.Duration(math.MaxInt64)

// A Datagram is a packet on its way, or at its end.
type Datagram struct {
	From, To netip.AddrPort
	Data     []byte
	ECN      batchio.ECN
}

// A Network holds hosts, the paths between them, and the datagrams in flight.
// It is safe for concurrent use.
type Network struct {
	seed uint64

	filterMu sync.Mutex // held while the filter runs; taken before mu
	filter   func(now time.Duration, d Datagram) bool

	mu                sync.Mutex
	pipes             uint64 // made so far
	routes            map[route]*Pipe
	outsideOf, hostAt map[netip.AddrPort]netip.AddrPort
	unrouted          uint64
	flight            flight
	launched          uint64
	spare             spares
	lent              *packet // what Receive last returned

	sockets  map[netip.AddrPort]*Socket
	lastPort uint16
	epoch    time.Time // when the first socket was opened
	timer    *time.Timer
	timerAt  time.Duration // Never while the timer is stopped
}

// New returns a network with no paths, whose chances come from seed.
func New(seed uint64) *Network {
	return &Network{
		seed:      seed,
		routes:    map[route]*Pipe{},
		outsideOf: map[netip.AddrPort]netip.AddrPort{},
		hostAt:    map[netip.AddrPort]netip.AddrPort{},
		sockets:   map[netip.AddrPort]*Socket{},
		timerAt:   Never,
	}
}

// SetFilter has keep see each datagram as it is sent, with the addresses that its
// sender gave, and drops those for which it returns false. Nil removes the filter.
//
// Calls never overlap. keep may change the network's paths and addresses, but must
// not send, set the filter, or change or retain the data. With sockets, now counts
// from the opening of the first.
func (n *Network) SetFilter(keep func(now time.Duration, d Datagram) bool) {
	n.filterMu.Lock()
	defer n.filterMu.Unlock()
	n.filter = keep
}

func (n *Network) filtered(now time.Duration, d Datagram) bool {
	n.filterMu.Lock()
	defer n.filterMu.Unlock()
	return n.filter != nil && !n.filter(now, d)
}

// Unrouted returns how many datagrams were dropped because no path joined their hosts.
func (n *Network) Unrouted() uint64 {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.unrouted
}

// Send puts a copy of data on the path between two hosts, at time now, which must
// not be negative or run backwards.
func (n *Network) Send(now time.Duration, from, to netip.AddrPort, data []byte) {
	n.SendDatagram(now, Datagram{From: from, To: to, Data: data})
}

// SendDatagram is [Network.Send] for a datagram that may have its ECN field set.
func (n *Network) SendDatagram(now time.Duration, d Datagram) {
	filtered := n.filtered(now, d)
	n.mu.Lock()
	defer n.mu.Unlock()
	pipe := n.pipe(d.From, translate(n.hostAt, d.To))
	if pipe == nil {
		n.unrouted++
		return
	}
	copies, departs := pipe.admit(now, &d, filtered)
	for range copies {
		p := n.spare.copyOf(d.Data)
		n.launched++
		p.From = translate(n.outsideOf, d.From)
		p.To = d.To
		p.ECN = d.ECN
		p.pipe = pipe
		p.due = pipe.link.Stall.end(departs + pipe.delay())
		p.order = n.launched
		heap.Push(&n.flight, p)
	}
}

// Next returns when the next datagram arrives, or [Never].
func (n *Network) Next() time.Duration {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.flight.next()
}

// Receive returns the earliest datagram that has arrived by now, for any host. From
// is the sender as seen from outside, and To is the receiving host's own address.
// The data may be changed, and is valid until the next Receive.
//
// It can return false even at the time that Next gave, if that address has gone dead.
func (n *Network) Receive(now time.Duration) (Datagram, bool) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.lent != nil {
		n.spare.put(n.lent)
	}
	n.lent = n.arrival(now)
	if n.lent == nil {
		return Datagram{}, false
	}
	n.lent.pipe.delivered(len(n.lent.Data))
	return n.lent.Datagram, true
}

// arrival takes the earliest packet that has reached a live address by now, if any.
func (n *Network) arrival(now time.Duration) *packet {
	for len(n.flight) > 0 && n.flight.next() <= now {
		p := heap.Pop(&n.flight).(*packet)
		if host := translate(n.hostAt, p.To); translate(n.outsideOf, host) == p.To {
			p.To = host
			return p
		}
		p.pipe.stats.Dropped.Unreachable++
		n.spare.put(p)
	}
	return nil
}
