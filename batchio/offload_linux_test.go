package batchio

import (
	"slices"
	"testing"
	"unsafe"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"
)

// swappingKernel passes on a size in the wrong byte order, as qemu-user does for a big-endian guest.
type swappingKernel struct {
	linux
	gso, gro bool
}

// swapFirst reverses the data of h's first control message.
func swapFirst(h *mmsghdr) {
	length := (*unix.Cmsghdr)(unsafe.Pointer(h.Control)).Len
	slices.Reverse(unsafe.Slice(h.Control, length)[unix.SizeofCmsghdr:])
}

func (k swappingKernel) send(fd uintptr, hdrs []mmsghdr) (int, unix.Errno) {
	if k.gso {
		swapFirst(&hdrs[0])
	}
	return k.linux.send(fd, hdrs)
}

func (k swappingKernel) recv(fd uintptr, hdrs []mmsghdr) (int, unix.Errno) {
	n, errno := k.linux.recv(fd, hdrs)
	if k.gro && n > 0 && hdrs[0].Controllen > 0 {
		swapFirst(&hdrs[0])
	}
	return n, errno
}

func TestTheTrialFindsGarbledTrains(t *testing.T) {
	assert.False(t, trainArrivesGarbled(linux{}))
	assert.True(t, trainArrivesGarbled(swappingKernel{gso: true}))
	assert.True(t, trainArrivesGarbled(swappingKernel{gro: true}))
	assert.False(t, trainArrivesGarbled(&fakeKernel{missing: []int{unix.UDP_GRO}}), "GSO works without GRO")
	unreadable := &fakeKernel{onRecv: func(uintptr, []mmsghdr) (int, unix.Errno) { return 0, unix.EAGAIN }}
	assert.False(t, trainArrivesGarbled(unreadable), "a lost train proves nothing")
}

func TestOffloadsThatGarbleStayOff(t *testing.T) {
	s := (&fakeKernel{garbles: true}).listen(t)
	m := train(s, 5000, 1232)
	require.NoError(t, s.WriteBatch([]Message{m}))
	expect(t, collect(t, s), m)
	stats := s.Stats()
	assert.False(t, stats.GSO || stats.GRO)
	assert.Zero(t, stats.TrainsSent+stats.TrainsReceived)
}
