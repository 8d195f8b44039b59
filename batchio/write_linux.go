package batchio

import (
	"net"
	"sync"
	"unsafe"

	"golang.org/x/sys/unix"
)

// sendSlots is the most messages in one sendmmsg call.
const sendSlots = 64

// A writer is the state of one WriteBatch. Each has its own, so they share no lock.
type writer struct {
	*batched
	err error // the first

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

func borrowWriter(b *batched) *writer {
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
	return w
}

// finish sends what is staged, gives w back, and returns the first error.
func (w *writer) finish() error {
	w.flush()
	err := w.err
	w.batched, w.err = nil, nil
	writerPool.Put(w)
	return err
}

func (b *batched) write(msgs []Message) error {
	w := borrowWriter(b)
	for i := range msgs {
		w.add(&msgs[i], b.gso.Load())
	}
	return w.finish()
}

// add stages m, in pieces that the kernel takes whole.
func (w *writer) add(m *Message, gso bool) {
	if !m.Addr.IsValid() {
		w.flush() // an earlier message may have the first error
		w.fail(m, errNoAddress)
		return
	}
	size := m.segment()
	pieces := Message{Data: m.Data, SegmentSize: size}
	if gso && size < len(m.Data) {
		pieces.SegmentSize *= max(1, min(maxSegments, maxTrainSize/size))
	}
	for data := range pieces.Datagrams() {
		if w.n == sendSlots {
			w.flush()
		}
		piece, s, h := &w.msgs[w.n], &w.slots[w.n], &w.hdrs[w.n]
		w.n++
		*piece = Message{Data: data, SegmentSize: size, Addr: m.Addr, Local: m.Local}
		s.iov.Base = unsafe.SliceData(data)
		s.iov.SetLen(len(data))
		h.Msghdr = unix.Msghdr{Name: &s.name[0], Namelen: s.name.set(m.Addr), Iov: &s.iov, Iovlen: 1, Control: &s.control[0]}
		h.SetControllen(len(appendControl(s.control[:0], piece)))
	}
}

// flush sends the staged messages. sendmmsg stops before one that fails, and
// tells why only when that one comes first.
func (w *writer) flush() {
	for i := 0; i < w.n; {
		m := &w.msgs[i]
		switch err := w.call(w.hdrs[i:w.n]); {
		case err != nil:
			w.fail(m, err)
		case w.errno == 0:
			w.sent.moved(w.msgs[i : i+w.taken])
			i += w.taken
			continue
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
	if err := w.raw.Control(w.try); err != nil || w.errno != unix.EAGAIN {
		return err
	}
	w.writers.RLock()
	defer w.writers.RUnlock()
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
	singles := borrowWriter(w.batched)
	singles.add(train, false)
	switch err := singles.finish(); {
	case err == nil && refusal != unix.EMSGSIZE:
		w.gso.Store(false)
	case w.err == nil:
		w.err = err
	}
}

func (w *writer) fail(m *Message, cause error) {
	w.sent.errors.Add(uint64(m.count()))
	if w.err == nil {
		w.err = sendError(m.Addr, m.segment(), cause)
	}
}
