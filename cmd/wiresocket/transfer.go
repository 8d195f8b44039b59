package main

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/wiresocket-go/stack/cmd/wiresocket/internal/disk"
	"github.com/wiresocket-go/stack/wiresocket"
)

// A transfer uses two reliable channels, so that a failure can overtake data that
// nobody reads. docs/command.md has the whole exchange.
const (
	dataChannel    = 5
	controlChannel = 6
)

// The types of a transfer's events.
const (
	eventOffer  = 1 // control, from the sender: see parseOffer
	eventReady  = 2 // control, from the receiver
	eventData   = 3 // data
	eventEnd    = 4 // data: the size and checksum of all that was sent
	eventStored = 5 // control, from the receiver
	eventFailed = 6 // control, from either end: the cause as text
)

const (
	transferProtocol = "wiresocket transfer 1"
	maxChunk         = 60 << 10
	// blockSize is how much is read or written at once. It stays in a core's cache.
	blockSize = 4 * maxChunk
	// closeTimeout is how long the last control event may wait for its ACK, beyond a few round
	// trips.
	closeTimeout  = 250 * time.Millisecond
	maxReasonSize = 400
	failureCode   = 1
)

// transferConfig keeps a process under 128 MiB, with credit for twice what
// 1 Gbit/s holds at 100 ms.
func (o *options) transferConfig(cmd *cobra.Command) (wiresocket.DialConfig, error) {
	cfg, err := o.dialConfig(cmd)
	cfg.MaxEventSize = maxChunk
	cfg.MaxConnBuffer = 32 << 20
	cfg.MaxChannelCredit = 24 << 20
	// Keepalives tell a slow peer from a dead one, and v1 does not say what timeout the other end has.
	cfg.KeepaliveInterval = min(250*time.Millisecond, o.timeout/4)
	return cfg, err
}

// parseOffer reads transferProtocol and the words after it. The first is the size,
// which only feeds the progress bar; others are for later releases.
func parseOffer(payload []byte) (size int64, ok bool) {
	rest, ok := strings.CutPrefix(string(payload)+" ", transferProtocol+" ")
	word, _, _ := strings.Cut(rest, " ")
	size, _ = strconv.ParseInt(word, 10, 64)
	return max(size, 0), ok
}

// A transfer is the state of the sender or of the receiver.
type transfer struct {
	*progress
	conn          *wiresocket.Conn
	data, control *wiresocket.Channel
	peer          string // "sender" or "receiver"
	checksum      uint32
	named         bool          // named files have been offered; after the receiver's answer, they have been agreed on
	files         *filesSummary // set once named files have been moved
}

func newTransfer(conn *wiresocket.Conn, peer string, p *progress) *transfer {
	t := &transfer{conn: conn, data: conn.Channel(dataChannel), control: conn.Channel(controlChannel), peer: peer, progress: p}
	t.data.SetReliable(wiresocket.ReliableCfg{})
	t.control.SetReliable(wiresocket.ReliableCfg{})
	t.control.SetPriority(1)
	return t
}

// count adds p to the tally. The transport has authenticated every byte, so the
// checksum guards only against faults of our own, and may be a cheap one.
func (t *transfer) count(p []byte) {
	t.moved.Add(int64(len(p)))
	t.checksum = crc32.Update(t.checksum, disk.Castagnoli, p)
}

func (t *transfer) tally() []byte {
	return binary.LittleEndian.AppendUint32(binary.LittleEndian.AppendUint64(nil, uint64(t.moved.Load())), t.checksum)
}

// A peerError is a failure that the other end has reported or caused.
type peerError struct{ error }

func (e peerError) Unwrap() error { return e.error }

func (t *transfer) peerFailure(why string) error {
	return peerError{fmt.Errorf("the %s gave up: %s", t.peer, why[:min(len(why), maxReasonSize)])}
}

// explain turns an error of the connection into a message about the peer.
func (t *transfer) explain(err error) error {
	if closed, ok := errors.AsType[*wiresocket.CloseError](err); ok && closed.Code == failureCode && closed.Text != "" {
		return t.peerFailure(closed.Text)
	}
	if err == nil || errors.Is(err, context.Canceled) {
		return err
	}
	return peerError{fmt.Errorf("lost the %s: %w", t.peer, err)}
}

// unexpected returns the error for an event that is out of turn.
func (t *transfer) unexpected(e wiresocket.Event) error {
	if e.Type == eventFailed {
		return t.peerFailure(string(e.Payload))
	}
	return fmt.Errorf("the peer is not a wiresocket %s: it sent an event of type %d out of turn", t.peer, e.Type)
}

// expect waits for the next control event, which must be of this type.
func (t *transfer) expect(ctx context.Context, eventType uint8) error {
	_, err := t.expectPayload(ctx, eventType)
	return err
}

func (t *transfer) expectPayload(ctx context.Context, eventType uint8) ([]byte, error) {
	e, err := t.control.Recv(ctx)
	if err == nil && e.Type != eventType {
		return nil, t.unexpected(e)
	}
	return e.Payload, t.explain(err)
}

// fail tells the peer why, and closes the connection. Plain v1 carries no reason
// with its close, so an event goes first.
func (t *transfer) fail(cause error) {
	why := describe(cause)
	if errors.Is(cause, context.Canceled) {
		why = errInterrupted.Error()
	}
	why = why[:min(len(why), maxReasonSize)]
	ctx, cancel := t.closeContext()
	defer cancel()
	if !errors.As(cause, new(peerError)) && t.control.Send(ctx, wiresocket.Event{Type: eventFailed, Payload: []byte(why)}) == nil {
		_ = t.control.Flush(ctx) // if this fails, the peer times out
	}
	t.conn.Abort(wiresocket.Reason{Code: failureCode, Text: why})
}

func (t *transfer) closeContext() (context.Context, context.CancelFunc) {
	return context.WithTimeout(context.Background(), closeTimeout+min(4*t.conn.Stats().RTT, 2*time.Second))
}
