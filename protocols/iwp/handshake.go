package iwp

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"time"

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

// shakeHands returns a session with the first address that completes a handshake. A
// rejection ends it, except that a busy listener leaves the other addresses their chance.
func (e *endpoint) shakeHands(ctx context.Context, peer codec.Identity, addrs []netip.AddrPort, obfuscate bool) (*session.Session, error) {
	attempts := make([]*attempt, len(addrs))
	start, delay := e.clock.Now(), min(attemptDelay, attemptSpread/time.Duration(len(addrs)))
	for i, addr := range addrs {
		dialer, err := flow.NewDialer(start+time.Duration(i)*delay, e.flow, peer, addr, obfuscate)
		if err != nil {
			return nil, fmt.Errorf("iwp: %w", err)
		}
		attempts[i] = &attempt{Dialer: dialer, addr: addr}
	}
	busy := false
	fail := func(err error) (*session.Session, error) {
		if busy {
			err = fmt.Errorf("%w, and at another address: %w", ErrBusy, err)
		}
		var sendErr error
		for _, a := range attempts {
			sendErr = cmp.Or(sendErr, a.sendErr)
		}
		return nil, session.JoinSendError(err, sendErr)
	}
	for ctx.Err() == nil {
		deadline, err := e.poll(attempts)
		if err != nil {
			return fail(err)
		}
		select {
		case <-ctx.Done():
		case <-time.After(deadline - e.clock.Now()):
		case p, open := <-e.handshakes:
			if !open {
				return nil, net.ErrClosed
			}
			i := slices.IndexFunc(attempts, func(a *attempt) bool { return a.addr == p.From.Remote })
			if i < 0 { // that address has rejected us already
				continue
			}
			outcome, err := attempts[i].Receive(e.clock.Now(), time.Now(), p)
			switch {
			case err != nil:
				e.drop(p.From.Remote, err)
			case outcome == nil:
			case outcome.Terms != nil:
				return session.New(e.clock.Now(), *outcome.Terms, e.session)
			case outcome.Reason == flow.Busy && len(attempts) > 1:
				busy = true
				attempts = slices.Delete(attempts, i, i+1)
			default:
				return nil, Rejection(outcome.Reason)
			}
		}
	}
	return fail(dialError(ctx, ctx.Err()))
}

// poll sends the datagrams that are due, and returns when the next one is.
func (e *endpoint) poll(attempts []*attempt) (time.Duration, error) {
	deadline := drive.Never
	for _, a := range attempts {
		datagram, err := a.Poll(e.clock.Now(), time.Now())
		if err != nil {
			return 0, err
		}
		if datagram != nil {
			a.sendErr = e.send(session.Address{Remote: a.addr}, datagram)
		}
		deadline = min(deadline, a.Deadline())
	}
	return deadline, nil
}
