package batchio

import (
	"sync"

	"golang.org/x/sys/unix"

	"github.com/wiresocket-go/stack/batchio/cmsg"
)

// inboxSlots are the sizes that an inbox comes in. The least is two, so that a
// lone datagram is a short read, which proves that the queue is empty.
var inboxSlots = [...]int{2, 4, 16}

// inboxes are shared by all sockets, a pool for each size.
var inboxes [len(inboxSlots)]sync.Pool

// slotStride keeps the slots' first bytes, which small datagrams use alone, from
// competing for the same cache sets.
const slotStride = maxReadSize + 1280

// An inbox is the memory for one recvmmsg call.
type inbox struct {
	tier  int // index into inboxSlots
	hdrs  []mmsghdr
	slots []slot
	msgs  []Message
}

type slot struct {
	data    []byte
	iov     unix.Iovec
	name    sockaddr
	control [readControlSize]byte
}

func borrowInbox(tier int) *inbox {
	if in, ok := inboxes[tier].Get().(*inbox); ok {
		return in
	}
	n := inboxSlots[tier]
	in := &inbox{tier: tier, hdrs: make([]mmsghdr, n), slots: make([]slot, n), msgs: make([]Message, n)}
	buf := make([]byte, n*slotStride)
	for i := range n {
		s, h := &in.slots[i], &in.hdrs[i]
		s.data = buf[i*slotStride:][:maxReadSize]
		s.iov.Base = &s.data[0]
		s.iov.SetLen(len(s.data))
		h.Name = &s.name[0]
		h.Iov = &s.iov
		h.Iovlen = 1
		h.Control = &s.control[0]
		h.rearm()
	}
	return in
}

func (in *inbox) giveBack() { inboxes[in.tier].Put(in) }

// rearm resets the lengths that the kernel overwrites.
func (h *mmsghdr) rearm() {
	h.Namelen = unix.SizeofSockaddrInet6
	h.SetControllen(readControlSize)
}

// take returns the first n messages, less those cut short, and makes their slots ready again.
func (in *inbox) take(n int) []Message {
	whole := 0
	for i := range n {
		s, h := &in.slots[i], &in.hdrs[i]
		// Without all its control messages, a train could pass for one datagram.
		if h.Flags&(unix.MSG_TRUNC|unix.MSG_CTRUNC) == 0 {
			m := &in.msgs[whole]
			*m = Message{Data: s.data[:h.size:h.size], Addr: s.name.addrPort()}
			parseControl(m, s.control[:h.Controllen], cmsg.Native())
			whole++
		}
		h.rearm()
	}
	return in.msgs[:whole]
}
