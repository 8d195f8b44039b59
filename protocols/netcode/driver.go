package netcode

import (
	"context"
	"errors"
	"time"

	"github.com/wiresocket-go/stack/batchio"
	"github.com/wiresocket-go/stack/batchio/drive"
)

// closeGrace is how long Close lets a socket take to accept the last packets.
const closeGrace = time.Second

// A machine is the core of a client or a server.
type machine interface {
	drive.Core
	Close()
	Err() error
	Unread() int
}

// A driver runs a machine on a socket, which it closes when the machine has ended.
// Its only goroutine is the socket's loop. The pump's lock guards everything.
type driver struct {
	pump     drive.Pump
	machine  machine
	socket   batchio.Conn
	readable drive.Signal
	writable drive.Signal
	done     chan struct{}
}

// start has receive called, under the lock, with each batch that arrives.
func (d *driver) start(clock drive.Clock, receive func(now time.Duration, msgs []batchio.Message)) {
	d.done = make(chan struct{})
	d.pump.Init(d, d.socket, clock)
	d.pump.Lock()
	d.pump.RunSoon()
	d.pump.Unlock()
	go func() {
		defer close(d.done)
		_ = d.socket.Serve(func(msgs []batchio.Message) { // it fails only by being closed
			d.pump.Lock()
			defer d.pump.Unlock()
			receive(d.pump.Now(), msgs)
			d.wakeReaders()
			d.pump.Run()
		})
		d.pump.Lock()
		defer d.pump.Unlock()
		d.machine.Close()
		d.stop()
	}()
}

func (d *driver) wakeReaders() {
	if d.machine.Err() != nil || d.machine.Unread() > 0 {
		d.readable.Wake()
	}
}

// Pull implements drive.Core.
func (d *driver) Pull(now time.Duration, out *batchio.Batch) (more bool) {
	more = d.machine.Pull(now, out)
	d.wakeReaders()
	d.writable.Wake()
	if d.machine.Err() == nil {
		return more
	}
	if out.Len() == 0 { // the disconnect packets have left
		d.stop()
	}
	return true
}

// Deadline implements drive.Core.
func (d *driver) Deadline() time.Duration { return d.machine.Deadline() }

func (d *driver) stop() {
	d.pump.Stop()
	_ = d.socket.Close() // nothing could be done about a failure
	d.readable.Wake()
	d.writable.Wake()
}

func (d *driver) close() {
	grace := time.AfterFunc(closeGrace, func() { _ = d.socket.Close() })
	defer grace.Stop()
	d.pump.Lock()
	d.machine.Close()
	d.pump.Run()
	d.pump.Unlock()
	<-d.done
}

// await repeats try, under the lock, until it has no need to wait.
func (d *driver) await(ctx context.Context, change *drive.Signal, try func() error) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	d.pump.Lock()
	defer d.pump.Unlock()
	for {
		if err := try(); err == nil || !errors.Is(err, ErrWouldBlock) {
			return err
		}
		if err := change.Wait(ctx, &d.pump); err != nil {
			return err
		}
	}
}

// locked returns what get does under the lock.
func locked[T any](d *driver, get func() T) T {
	d.pump.Lock()
	defer d.pump.Unlock()
	return get()
}
