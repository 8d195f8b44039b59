package reliability

import (
	"container/heap"
	"math/rand/v2"
	"time"
)

const (
	ms        = time.Millisecond
	second    = time.Second
	mbit      = 1e6 / 8
	fullSize  = 1232
	ipHeaders = 28
)

type event struct {
	at    time.Duration
	order int
	run   func()
}

type events []event

func (e events) Len() int      { return len(e) }
func (e events) Swap(i, j int) { e[i], e[j] = e[j], e[i] }
func (e events) Less(i, j int) bool {
	return e[i].at < e[j].at || e[i].at == e[j].at && e[i].order < e[j].order
}
func (e *events) Push(x any) { *e = append(*e, x.(event)) }
func (e *events) Pop() any {
	*e = (*e)[:len(*e)-1]
	return nil
}

// link is a drop-tail bottleneck, followed by random loss and jitter each way.
type link struct {
	rate               float64 // bytes a second, IP headers included
	rtt, queue, jitter time.Duration
	loss               float64
	dark               bool
}

// network runs flows over one link in virtual time.
type network struct {
	link
	now            time.Duration
	random         *rand.Rand
	events         events
	scheduled      int
	free           time.Duration // when the bottleneck has sent all that it holds
	offered, drops int           // at the queue
	delays         []time.Duration
}

func newNetwork(l link, seed uint64) *network {
	return &network{link: l, random: rand.New(rand.NewPCG(seed, 1))}
}

func (n *network) at(t time.Duration, run func()) {
	n.scheduled++
	n.events = append(n.events, event{max(t, n.now), n.scheduled, run})
	heap.Fix(&n.events, len(n.events)-1)
}

func (n *network) run(d time.Duration) {
	end := n.now + d
	for len(n.events) > 0 && n.events[0].at <= end {
		e := n.events[0]
		heap.Pop(&n.events)
		n.now = e.at
		e.run()
	}
	n.now = end
}

// forward sends a datagram through the bottleneck.
func (n *network) forward(size int, arrive func()) {
	n.offered++
	n.free = max(n.free, n.now)
	if n.free-n.now > n.queue {
		n.drops++
		return
	}
	n.delays = append(n.delays, n.rtt+n.free-n.now)
	n.free += time.Duration(float64(size+ipHeaders) / n.rate * 1e9)
	n.travel(n.free, arrive)
}

// back sends an ACK, which is too small to queue.
func (n *network) back(arrive func()) { n.travel(n.now, arrive) }

func (n *network) travel(from time.Duration, arrive func()) {
	if n.dark || n.random.Float64() < n.loss {
		return
	}
	n.at(from+n.rtt/2+time.Duration((2*n.random.Float64()-1)*float64(n.jitter)), arrive)
}

// usable returns the bytes a second that a sender who knew the link would deliver.
func (n *network) usable() float64 {
	return n.rate * fullSize / (fullSize + ipHeaders) * (1 - n.loss)
}

// timer fires up to a millisecond late, as Go's do.
type timer struct {
	net  *network
	fire func()
	due  time.Duration
	id   int // of the pending event; 0 if none
}

func (t *timer) set(due time.Duration) {
	if due == Never || t.id != 0 && t.due <= due {
		return
	}
	id := t.net.scheduled + 1
	t.due = due
	t.id = id
	t.net.at(max(due, t.net.now)+time.Duration(t.net.random.Int64N(int64(ms))), func() {
		if t.id == id {
			t.id = 0
			t.fire()
		}
	})
}

// renoFlow is a window-based flow that halves at each loss (RFC 5681).
type renoFlow struct {
	net                      *network
	window, threshold        float64
	next, expected, recovery int
	delivered                int
}

func (n *network) addReno() *renoFlow {
	f := &renoFlow{net: n, window: 10, threshold: 1e9}
	f.pump()
	return f
}

func (f *renoFlow) pump() {
	for ; float64(f.next-f.expected) < f.window; f.next++ {
		number := f.next
		f.net.forward(fullSize, func() {
			f.delivered += fullSize
			f.net.back(func() { f.acked(number) })
		})
	}
}

func (f *renoFlow) acked(number int) {
	switch {
	case number > f.expected && f.expected >= f.recovery:
		f.threshold = max(f.window/2, 2)
		f.window = f.threshold
		f.recovery = f.next
	case f.window < f.threshold:
		f.window++
	default:
		f.window += 1 / f.window
	}
	f.expected = number + 1
	f.pump()
}
