package simnet

import (
	"math/rand/v2"
	"net/netip"
)

// A Path joins hosts in both directions.
type Path struct {
	// Up carries datagrams from the first host of Connect or Add to the second,
	// and Down carries them back.
	Up, Down *Pipe
}

type route struct{ from, to netip.AddrPort }

// Connect joins a and b by a new path with link in each direction, in place of
// any that joined them. One of the two may be the zero AddrPort, which stands for
// every host that has no path of its own to the other.
func (n *Network) Connect(a, b netip.AddrPort, link Link) *Path {
	p := &Path{Up: n.newPipe(link), Down: n.newPipe(link)}
	p.Add(a, b)
	return p
}

func (n *Network) newPipe(link Link) *Pipe {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.pipes++
	// A source for each pipe, so that traffic on one does not change the luck of another.
	return &Pipe{network: n, link: link, rand: rand.New(rand.NewPCG(n.seed, n.pipes))}
}

// Add joins a and b by p too, as [Network.Connect] would. Their datagrams share
// its queues, bottlenecks and counters with the others on it.
func (p *Path) Add(a, b netip.AddrPort) {
	n := p.Up.network
	n.mu.Lock()
	defer n.mu.Unlock()
	n.routes[route{b, a}] = p.Down
	n.routes[route{a, b}] = p.Up
}

// Set gives both directions the same settings.
func (p *Path) Set(link Link) {
	p.Up.Set(link)
	p.Down.Set(link)
}

// SetOutage starts or ends an outage in both directions.
func (p *Path) SetOutage(down bool) {
	p.Up.SetOutage(down)
	p.Down.SetOutage(down)
}

// pipe returns the way from one host to another, or nil.
func (n *Network) pipe(from, to netip.AddrPort) *Pipe {
	for _, r := range [...]route{{from, to}, {to: to}, {from: from}} {
		if p := n.routes[r]; p != nil {
			return p
		}
	}
	return nil
}

// Rebind makes host appear to others as outside, as a NAT does when it changes a
// mapping. The address that they knew goes dead, also for datagrams in flight.
// The host keeps its paths, and its own address for sending and receiving.
func (n *Network) Rebind(host, outside netip.AddrPort) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.outsideOf[host] = outside
	n.hostAt[outside] = host
}

// translate returns what table gives for addr, or else addr.
func translate(table map[netip.AddrPort]netip.AddrPort, addr netip.AddrPort) netip.AddrPort {
	if other, ok := table[addr]; ok {
		return other
	}
	return addr
}
