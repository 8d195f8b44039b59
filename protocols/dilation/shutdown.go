package dilation

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"time"
)

const (
	// closeReplyTimeout limits Shutdown's wait once the peer has acknowledged all required
	// records.
	closeReplyTimeout = 5 * time.Second
	// stuckTimeout ends a Shutdown that has no deadline and no prospect of an ACK.
	stuckTimeout = 2 * time.Minute
)

var (
	errPeerLeft = errors.New("dilation: the peer hung up and has not come back")
	errUnread   = errors.New("dilation: the peer acknowledges nothing, and what it has sent lies unread")
)

// Shutdown flushes, acknowledges what the peer has sent, and closes. If ctx ends
// first it closes all the same, and reports what may not have arrived. A peer that
// closed a subchannel first may have left, so the answering close gets only five
// seconds, unless we have written in between. Other goroutines may go on writing
// until all is acknowledged; from then on they get [net.ErrClosed].
//
// If ctx has no deadline, Shutdown also gives up, with an error, two minutes after
// the peer has hung up, or after two minutes in which the peer acknowledges nothing
// and two windows lie unread here. It waits through any other outage or pause.
func (w *Wormhole) Shutdown(ctx context.Context) error {
	w.mu.Lock()
	w.shuttingDown = true
	w.wakeSender()
	var err error
	for {
		err = w.awaitDelivery(ctx)
		if err != nil {
			break
		}
		// The sending goroutine closes the connection when it has nothing left, and the peer
		// follows.
		w.awaitFor(ctx, closeReplyTimeout, func() bool {
			return !w.delivered() || w.mayHangUp() && w.current() == nil
		})
		if w.delivered() { // otherwise another goroutine has written meanwhile
			break
		}
	}
	if w.delivered() {
		err = nil
	} else {
		err = fmt.Errorf("%w, with %d bytes not acknowledged", err, w.outbox.Size())
	}
	w.failOn(net.ErrClosed) // under the same lock, so that no later write goes unreported
	w.mu.Unlock()
	_ = w.Close()
	return err
}

func (w *Wormhole) delivered() bool { return w.outbox.Acked() >= w.mustAck }

// mayHangUp reports that Shutdown has nothing left to send, nor a Write to wait for.
func (w *Wormhole) mayHangUp() bool {
	return w.finished || w.shuttingDown && w.outbox.Size() == 0 && w.writers.Empty()
}

// awaitFor is await with a time limit, for callers that check the outcome themselves.
func (w *Wormhole) awaitFor(ctx context.Context, limit time.Duration, done func() bool) {
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	_ = w.await(ctx, done)
}

// awaitDelivery waits for the required ACKs, and checks every few seconds whether they can
// still come.
func (w *Wormhole) awaitDelivery(ctx context.Context) error {
	_, limited := ctx.Deadline()
	var stuckFor time.Duration
	for {
		acked := w.outbox.Acked()
		consumed := w.totalConsumed
		w.awaitFor(ctx, closeReplyTimeout, w.delivered)
		if w.delivered() {
			return nil
		}
		if err := cmp.Or(w.err, ctx.Err()); err != nil {
			return err
		}
		if w.totalConsumed == consumed {
			w.skipToAcks()
		}
		cause := w.stallCause()
		if cause == nil || w.outbox.Acked() != acked || w.totalConsumed != consumed {
			stuckFor = 0
			continue
		}
		stuckFor += closeReplyTimeout
		if stuckFor >= stuckTimeout && !limited {
			return cause
		}
	}
}

// stallCause returns the reason to expect no more ACKs, if there is one.
func (w *Wormhole) stallCause() error {
	switch {
	case w.current() == nil && w.peerHungUp:
		return errPeerLeft
	case w.current() != nil && w.full():
		return errUnread
	}
	return nil
}
