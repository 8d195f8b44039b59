package drive

import (
	"time"

	"github.com/wiresocket-go/stack/batchio"
)

// A Receiver is one of the connections that share a socket. Its Pump's lock is held
// for Receive and Wake.
type Receiver interface {
	// Pump returns the connection's Pump.
	Pump() *Pump
	// Receive takes one datagram, which it may overwrite but not keep.
	Receive(now time.Duration, datagram *batchio.Message)
	// Wake wakes the calls that can go on. It follows the last datagram of a batch.
	Wake()
}

// A Router finds the connections of a socket's datagrams, on the socket's goroutine.
type Router interface {
	// Route returns the connection of a datagram, or nil after dropping or queueing it. It
	// may replace datagram.Data, for example with what a wrapping held. last is the connection
	// that had the previous datagram of this batch, or nil. Its lock is still held, so
	// Route must lock no connection, and may return last without a lookup.
	Route(datagram *batchio.Message, last Receiver) Receiver
	// Closed is as in [Handler].
	Closed()
}

// Demux returns a Handler that gives each datagram to its connection. It takes a
// connection's lock once for each run of its datagrams, and wakes it and runs its
// Pump once, after the whole batch. The answers to a batch share a system call.
func Demux(router Router) Handler { return &demux{Router: router} }

type demux struct {
	Router
	datagram batchio.Message // kept here, since a local would escape
	locked   Receiver
	touched  []Receiver
	gather   Gather
}

func (d *demux) Receive(msgs []batchio.Message) {
	var now time.Duration
	for i := range msgs {
		for data := range msgs[i].Datagrams() {
			d.datagram = batchio.Message{Data: data, Addr: msgs[i].Addr, Local: msgs[i].Local, ECN: msgs[i].ECN}
			to := d.Route(&d.datagram, d.locked)
			if to == nil {
				continue
			}
			if to != d.locked {
				d.unlock()
				d.lock(to)
				now = to.Pump().Now()
			}
			to.Receive(now, &d.datagram)
		}
	}
	d.unlock()
	d.datagram = batchio.Message{} // or it would keep the socket's buffer alive
	d.runTouched()
}

func (d *demux) lock(r Receiver) {
	pump := r.Pump()
	pump.Lock()
	d.locked = r
	if !pump.inBatch {
		pump.inBatch = true
		d.touched = append(d.touched, r)
	}
}

func (d *demux) unlock() {
	if d.locked != nil {
		d.locked.Pump().Unlock()
		d.locked = nil
	}
}

func (d *demux) runTouched() {
	for _, r := range d.touched {
		pump := r.Pump()
		pump.Lock()
		pump.inBatch = false
		r.Wake() // at once, since the sender may be held up
		if len(d.touched) == 1 {
			pump.Run()
		} else {
			d.gather.Run(&pump.sender, pump.Now())
		}
		pump.Unlock()
		if d.gather.Full() {
			d.gather.Flush()
		}
	}
	d.gather.Flush()
	clear(d.touched)
	d.touched = d.touched[:0]
}
