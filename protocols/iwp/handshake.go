package iwp

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"github.com/wiresocket-go/stack/batchio"
	"github.com/wiresocket-go/stack/batchio/drive"
	"github.com/wiresocket-go/stack/protocols/iwp/codec"
	"github.com/wiresocket-go/stack/protocols/iwp/internal/flow"
	"github.com/wiresocket-go/stack/protocols/iwp/internal/session"
)

const (
	// attemptDelay separates the handshakes with a host's addresses (RFC 8305 section 5),
	// unless they would then not all begin within attemptSpread.
	attemptDelay  = 250 * time.Millisecond
	attemptSpread = 2 * time.Second
)

// An attempt is the handshake with one address.
type attempt struct {
	*flow.Dialer
	addr    netip.AddrPort
	sendErr error // of its last datagram
}

// A dialer makes a connection to the first address that completes a handshake. A rejection
// ends it, except that a busy listener leaves the other addresses their chance. It is the
// endpoint's handshaker, and a [drive.Core].
type dialer struct {
	endpoint *endpoint
	addrs    []netip.AddrPort
	finished atomic.Bool // conn or err is set

	pump     drive.Pump // its lock guards the rest
	attempts []*attempt
	lastSent []*attempt // those that had a datagram in the last batch
	busy     bool       // an address has rejected us as busy
	conn     *Conn
	err      error
	result   drive.Signal
}

func newDialer(e *endpoint, peer codec.Identity, addrs []netip.AddrPort, obfuscate bool) (*dialer, error) {
	d := &dialer{endpoint: e, addrs: addrs}
	start := e.clock.Now()
	delay := min(attemptDelay, attemptSpread/time.Duration(len(addrs)))
	for i, addr := range addrs {
		handshake, err := flow.NewDialer(start+time.Duration(i)*delay, e.flow, peer, addr, obfuscate)
		if err != nil {
			return nil, fmt.Errorf("iwp: %w", err)
		}
		d.attempts = append(d.attempts, &attempt{Dialer: handshake, addr: addr})
	}
	d.pump.Init(d, e.socket, e.clock)
	return d, nil
}

// await runs the handshakes until they have a result, or ctx ends.
func (d *dialer) await(ctx context.Context) (*Conn, error) {
	d.pump.Lock()
	defer d.pump.Unlock()
	if ctx.Err() == nil {
		d.pump.Run()
	}
	for !d.finished.Load() {
		if err := d.result.Wait(ctx, &d.pump); err != nil {
			d.finish(nil, d.explain(dialError(ctx, err)))
		}
	}
	return d.conn, d.err
}

// finish sets the result, unless there is one.
func (d *dialer) finish(conn *Conn, err error) {
	if d.finished.Swap(true) {
		return
	}
	d.conn = conn
	d.err = err
	d.attempts, d.lastSent = nil, nil // they hold ephemeral keys
	d.pump.Stop()
	d.result.Wake()
}

// explain adds to a failure what may have caused it.
func (d *dialer) explain(err error) error {
	if d.busy {
		err = fmt.Errorf("%w, and at another address: %w", ErrBusy, err)
	}
	var sendErr error
	for _, a := range d.attempts {
		sendErr = cmp.Or(sendErr, a.sendErr)
	}
	return drive.JoinSendError(err, sendErr)
}

func (d *dialer) Pull(now time.Duration, out *batchio.Batch) (more bool) {
	var sent []*attempt
	for _, a := range d.attempts {
		datagram, err := a.Poll(now, time.Now())
		if err != nil {
			d.finish(nil, d.explain(err))
			return false
		}
		if datagram == nil {
			continue
		}
		if room := out.Next(len(datagram)); room != nil { // otherwise it counts as lost, and is repeated
			out.Add(copy(room, datagram), a.addr, netip.Addr{})
			sent = append(sent, a)
		}
	}
	if len(sent) > 0 {
		d.lastSent = sent
	}
	return false
}

func (d *dialer) Deadline() time.Duration {
	deadline := drive.Never
	for _, a := range d.attempts {
		deadline = min(deadline, a.Deadline())
	}
	return deadline
}

// Wrote implements [drive.WriteObserver]. A failure counts as loss.
func (d *dialer) Wrote(err error) {
	for _, a := range d.lastSent {
		a.sendErr = err
		d.endpoint.note(a.addr, err)
	}
}

func (d *dialer) admit(p flow.Packet) bool {
	return !d.finished.Load() && slices.Contains(d.addrs, p.From.Remote)
}

func (d *dialer) handle(p flow.Packet) {
	d.pump.Lock()
	defer d.pump.Unlock()
	i := slices.IndexFunc(d.attempts, func(a *attempt) bool { return a.addr == p.From.Remote })
	if i < 0 { // that address has rejected us already, or the dial is over
		return
	}
	outcome, err := d.attempts[i].Receive(d.pump.Now(), time.Now(), p)
	switch {
	case err != nil:
		d.endpoint.drop(p.From.Remote, err)
	case outcome == nil:
	case outcome.Terms != nil:
		d.finish(d.connect(outcome.Terms))
	case outcome.Reason == flow.Busy && len(d.attempts) > 1:
		d.busy = true
		d.attempts = slices.Delete(d.attempts, i, i+1)
	default:
		d.finish(nil, Rejection(outcome.Reason))
	}
	d.pump.Run()
}

func (d *dialer) connect(terms *session.Terms) (*Conn, error) {
	s, err := session.New(d.pump.Now(), *terms, d.endpoint.session)
	if err != nil {
		return nil, err
	}
	return d.endpoint.attach(s, true), nil
}

func (d *dialer) socketClosed() {
	d.pump.Lock()
	defer d.pump.Unlock()
	d.finish(nil, net.ErrClosed)
}
