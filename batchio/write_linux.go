package batchio

import (
	"net"
	"sync"
	"unsafe"

	"golang.org/x/sys/unix"
)

// sendSlots is the most messages in one sendmmsg call.
const sendSlots = 64

// An outcome is what has become of a writer's messages.
type outcome struct {
	datagrams int   // sent or failed
	full      bool  // the rest are left, because the writer must not wait
	err       error // the first
}

// A writer is the state of one WriteBatch. Each has its own, so they share no lock.
type writer struct {
	*batched
	wait bool // for room in the send buffer
	outcome

	n     int // messages staged
	msgs  [sendSlots]Message
	hdrs  [sendSlots]mmsghdr
	slots [sendSlots]struct {
		iov     unix.Iovec
		name    sockaddr
		control [sendControlSize]byte
	}

	// One call's argument and results, and the callbacks that make it, bound once.
	pending   []mmsghdr
	taken     int
	errno     unix.Errno
	try       func(fd uintptr)
	whenReady func(fd uintptr) bool
}

var writerPool sync.Pool

func borrowWriter(b *batched, wait bool) *writer {
	w, ok := writerPool.Get().(*writer)
	if !ok {
		w = new(writer)
		w.try = func(fd uintptr) {
			w.taken, w.errno = w.kernel.send(fd, w.pending)
			w.sent.calls.Add(1)
		}
		w.whenReady = func(fd uintptr) bool {
			w.try(fd)
			return w.errno != unix.EAGAIN
		}
	}
	w.batched = b
	w.wait = wait
	return w
}

// finish sends what is staged, and gives w back.
func (w *writer) finish() outcome {
	w.flush()
	result := w.outcome
	w.batched = nil
	w.outcome = outcome{}
	writerPool.Put(w)
	return result
}

func (b *batched) write(msgs []Message) error { return b.send(msgs, true).err }

func (b *batched) tryWrite(msgs []Message) (int, error) {
	result := b.send(msgs, false)
	return result.datagrams, result.err
}

func (b *batched) send(msgs []Message, wait bool) outcome {
	w := borrowWriter(b, wait)
	for i := 0; i < len(msgs) && !w.full; i++ {
		w.add(&msgs[i], b.gso.Load())
	}
	return w.finish()
}

// add stages m, in pieces that the kernel takes whole.
func (w *writer) add(m *Message, gso bool) {
	if !m.Addr.IsValid() {
		w.flush() // an earlier message may have the first error
		if !w.full {
			w.fail(m, errNoAddress)
		}
		return
	}
	size := m.segment()
	pieces := Message{Data: m.Data, SegmentSize: size}
	if gso {
		pieces.SegmentSize = m.TrainSize()
	}
	for data := range pieces.Datagrams() {
		if w.n == sendSlots {
			w.flush()
		}
		piece, s, h := &w.msgs[w.n], &w.slots[w.n], &w.hdrs[w.n]
		w.n++
		*piece = Message{Data: data, SegmentSize: size, Addr: m.Addr, Local: m.Local}
		if w.ecn.Load() {
			piece.ECN = m.ECN
		}
		s.iov.Base = unsafe.SliceData(data)
		s.iov.SetLen(len(data))
		h.Msghdr = unix.Msghdr{Name: &s.name[0], Namelen: s.name.set(m.Addr), Iov: &s.iov, Iovlen: 1, Control: &s.control[0]}
		h.SetControllen(len(w.classes.appendECN(appendControl(s.control[:0], piece), piece)))
	}
}

// flush sends the staged messages. sendmmsg stops before one that fails, and
// tells why only when that one comes first.
func (w *writer) flush() {
	for i := 0; i < w.n && !w.full; {
		m := &w.msgs[i]
		err := w.call(w.hdrs[i:w.n])
		if err == nil {
			err = w.retryUnmarked(i)
		}
		switch {
		case err != nil:
			w.fail(m, err)
		case w.errno == 0:
			w.datagrams += w.sent.moved(w.msgs[i : i+w.taken])
			i += w.taken
			continue
		case w.errno == unix.EAGAIN:
			w.full = true
		case m.count() > 1 && (w.errno == unix.EIO || w.errno == unix.EINVAL || w.errno == unix.EMSGSIZE):
			w.unsegment(m, w.errno)
		default:
			w.fail(m, w.errno)
		}
		i++
	}
	for i := range w.n { // the pool must not keep the caller's buffers alive
		w.msgs[i].Data, w.slots[i].iov.Base = nil, nil
	}
	w.n = 0
}

// call makes one sendmmsg. It takes the descriptor's write lock only to wait for room.
func (w *writer) call(hdrs []mmsghdr) error {
	w.pending = hdrs
	if err := w.raw.Control(w.try); err != nil || w.errno != unix.EAGAIN || !w.wait {
		return err
	}
	w.writers.Add(1)
	defer w.writers.Add(-1)
	if w.closed() {
		return net.ErrClosed
	}
	return w.raw.Write(w.whenReady)
}

// unsegment resends a train that the kernel refused, as single datagrams. Offload
// is at fault only if they all go out: otherwise it is the size or the address,
// which concern this peer alone, and which older kernels also report as EINVAL.
func (w *writer) unsegment(train *Message, refusal unix.Errno) {
	w.fallbacks.Add(1)
	singles := borrowWriter(w.batched, w.wait)
	singles.add(train, false)
	result := singles.finish()
	w.datagrams += result.datagrams
	w.full = result.full
	switch {
	case result.err == nil && !result.full && refusal != unix.EMSGSIZE:
		w.gso.Store(false)
	case w.err == nil:
		w.err = result.err
	}
}

func (w *writer) fail(m *Message, cause error) {
	w.datagrams += m.count()
	w.sent.errors.Add(uint64(m.count()))
	if w.err == nil {
		w.err = sendError(m.Addr, m.segment(), cause)
	}
}
