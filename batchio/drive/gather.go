package drive

import (
	"errors"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/wiresocket-go/stack/batchio"
)

const (
	// gatherMessages fills one sendmmsg call. More would only delay the first.
	gatherMessages = 64
	// gatherBytes leaves the next Pull three quarters of a batch.
	gatherBytes = 64 << 10
)

// Gather runs many [Sender]s, and writes their packets together: one system call for each
// socket, where each Sender would make its own. The zero value is empty, and holds no packet
// buffer while it is. A Gather is not safe for concurrent use.
//
// Each Sender's packets keep their order, and are queued as its own would be. A socket names
// only the first error of a write, and not always whose it is. So after a shared write has
// failed, its Senders hear only of errors that are surely theirs, and each writes alone until
// it has succeeded. A lasting fault thus reaches its own core, one batch late at most, and no other.
type Gather struct {
	out    *batchio.Batch
	shares []share

	// The arguments of one socket's write.
	msgs    []batchio.Message
	sharing []*share
}

var gathers = sync.Pool{New: func() any { return new(Gather) }}

// A share is one Sender's batch within a Gather's.
type share struct {
	from       origin
	start, end int // in the Gather's messages
	written    bool
	result     writeResult
}

// Run is [Sender.Run], but leaves the write to [Gather.Flush], until which s is busy. The
// lock of s's core must be held. After releasing it, call Flush if g is [Gather.Full].
func (g *Gather) Run(s *Sender, now time.Duration) {
	if s.lastWrite == failedWrite {
		s.Run(now)
		return
	}
	if !s.claim() {
		return
	}
	if g.out == nil {
		g.out = batches.Get().(*batchio.Batch)
	}
	start := len(g.out.Messages())
	s.pull(now, g.out)
	g.out.EndTrain() // the next Sender may have the same peer
	if end := len(g.out.Messages()); end > start {
		g.shares = append(g.shares, share{from: s.beginWrite(), start: start, end: end})
	} else {
		s.finishRun()
	}
}

// Full reports whether g must be flushed before the next Run.
func (g *Gather) Full() bool {
	return g.out != nil && (len(g.out.Messages()) >= gatherMessages || g.out.Len() >= gatherBytes)
}

// Flush writes what has been gathered, and never waits for a socket. It takes the lock
// of each core in turn, so the caller must hold none.
func (g *Gather) Flush() {
	if g.out == nil {
		return
	}
	for i := range g.shares {
		if !g.shares[i].written {
			g.write(g.shares[i].from.sender.writer, g.shares[i:])
		}
	}
	g.out.Reset()
	batches.Put(g.out)
	g.out = nil
	for i := range g.shares {
		s := g.shares[i].from.sender
		s.afterWrite()
		s.core.Lock()
		s.endWrite(gatheredWrite, g.shares[i].result)
		s.finishRun()
		s.core.Unlock()
	}
	clear(g.shares)
	g.shares = g.shares[:0]
}

func (g *Gather) messages(sh *share) []batchio.Message { return g.out.Messages()[sh.start:sh.end] }

// write gives w those of shares that are for it.
func (g *Gather) write(w *Writer, shares []share) {
	for i := range shares {
		sh := &shares[i]
		if sh.from.sender.writer != w {
			continue
		}
		sh.written = true
		msgs := g.messages(sh)
		if w.closing.Load() || !w.writesInline(msgs) {
			sh.result = w.write(msgs, sh.from)
			continue
		}
		g.msgs = append(g.msgs, msgs...)
		g.sharing = append(g.sharing, sh)
	}
	if len(g.sharing) > 0 {
		g.writeShared(w)
	}
	clear(g.msgs)
	g.msgs = g.msgs[:0]
	g.sharing = g.sharing[:0]
}

// writeShared makes one write of g.msgs, and divides its outcome among g.sharing.
func (g *Gather) writeShared(w *Writer) {
	taken, err := w.inline.TryWriteBatch(g.msgs)
	closed := err != nil && errors.Is(err, net.ErrClosed)
	for _, sh := range g.sharing {
		if closed {
			sh.result.err = err
			continue
		}
		msgs := g.messages(sh)
		switch {
		case err == nil || taken <= 0:
		case len(g.sharing) == 1 || refuses(err, msgs):
			sh.result.err = err
		default:
			sh.result.inDoubt = true
		}
		w.enqueueRest(msgs, taken, sh.from, &sh.result)
		for i := range msgs {
			taken -= countDatagrams(&msgs[i])
		}
	}
}

// refuses reports whether err names the peer and the size of a datagram in msgs.
func refuses(err error, msgs []batchio.Message) bool {
	refusal, ok := errors.AsType[*batchio.TooLargeError](err)
	return ok && slices.ContainsFunc(msgs, func(m batchio.Message) bool {
		size := len(m.Data)
		if countDatagrams(&m) > 1 {
			size = m.SegmentSize
		}
		return m.Addr == refusal.Addr && size >= refusal.Size
	})
}

// finishRun ends a run that a Gather has begun. A core that has more to send gets one
// batch here and the rest on another goroutine, so that it does not hold up the others.
func (s *Sender) finishRun() {
	if !s.again || s.held() || s.drain(s.timers.now(), 1, nil) {
		s.endRun(false)
	}
}
