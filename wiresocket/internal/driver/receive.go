package driver

import (
	"time"

	"github.com/wiresocket-go/stack/batchio"
	"github.com/wiresocket-go/stack/batchio/drive"
	"github.com/wiresocket-go/stack/channel"
	"github.com/wiresocket-go/stack/wiresocket/internal/core"
)

// A socketHandler gives the core what one socket receives. It runs on the socket's goroutine,
// or on that of a blocked call which reads in its place.
type socketHandler struct {
	endpoint *Endpoint
	index    uint8 // among the endpoint's handlers
	socket   *drive.Writer
	reader   *drive.Reader   // or nil
	done     <-chan struct{} // closed when the socket's goroutine has ended

	input   *core.Input
	gather  drive.Gather
	batches uint8 // wraps round
}

// soleBatches is how many batches in a row must be for one connection before its calls read the
// socket. On a busy server two are common by chance, since an ACK follows close on an event.
const soleBatches = 4

// loneBytes is the most that such a batch may hold. A bulk transfer is better read by the socket's
// goroutine, which decrypts on one core while the application copies on another.
const loneBytes = 16 << 10

// An arrival is what a connection remembers of the last batch that it had a packet in.
type arrival struct {
	socket  uint8 // the index of the handler
	batch   uint8
	streak  uint8 // batches in a row that were for no other connection, up to soleBatches
	crowded bool  // it was for others too
}

func (h *socketHandler) Receive(msgs []batchio.Message) {
	if len(msgs) == 0 { // as from a Conn that filters another's
		return
	}
	now := h.endpoint.now()
	touched, replies := h.input.Receive(now, msgs)
	if len(replies) > 0 {
		_ = h.socket.WriteBatch(replies) // the peer asks again
	}
	h.batches++
	if len(msgs) > 1 || len(msgs[0].Data) > loneBytes {
		h.batches++ // which ends any streak
	}
	for _, c := range touched {
		h.run(now, connOf(c), len(touched) > 1)
		if h.gather.Full() {
			h.gather.Flush()
		}
	}
	h.gather.Flush()
}

// run lets c act on what it has received. If others are in the batch, their answers share a system call.
func (h *socketHandler) run(now time.Duration, c *Conn, crowded bool) {
	c.Lock()
	defer c.Unlock()
	last := c.arrival
	c.arrival = arrival{socket: h.index, batch: h.batches, crowded: crowded}
	if crowded && c.waiters.any() && c.Core.Channels.Ready(channel.ToRecv) {
		c.answerLater() // the reader goes first, so that its reply and the ACK share a packet
		return
	}
	if crowded {
		c.run(now, &h.gather)
		return
	}
	if last.socket == h.index && last.batch == h.batches-1 {
		c.arrival.streak = min(last.streak+1, soleBatches)
	}
	c.run(now, nil)
}

func (h *socketHandler) Closed() {
	h.reader.Release()
	h.endpoint.stop()
}

// reader returns the socket that a call of c should read while it waits for the peer, or nil. Among
// other connections' packets that would gain nothing, since most would be for other goroutines.
func (c *Conn) reader() *drive.Reader {
	if c.arrival.streak < soleBatches {
		return nil
	}
	return c.endpoint.handlers[c.arrival.socket].reader
}
