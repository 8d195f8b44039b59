package batchio

import (
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"sync/atomic"
	"testing"
	"unsafe"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"
)

// fakeKernel puts faults in front of the real one.
type fakeKernel struct {
	linux
	refuse    func(to netip.AddrPort, size int, segmented bool) unix.Errno
	sendLimit int // messages a call
	onRecv    func(fd uintptr, hdrs []mmsghdr) (int, unix.Errno)
	missing   []int // options that fail
	bufferCap int
	garbles   bool
}

func (k *fakeKernel) garblesTrains() bool { return k.garbles }

// send stops at a refused message, and reports it only if it is the first, as Linux does.
func (k *fakeKernel) send(fd uintptr, hdrs []mmsghdr) (int, unix.Errno) {
	if k.sendLimit > 0 {
		hdrs = hdrs[:min(len(hdrs), k.sendLimit)]
	}
	for i := 0; i < len(hdrs) && k.refuse != nil; i++ {
		h := &hdrs[i]
		// The sockets of these tests are not wildcards, so the only control message is GSO's.
		if errno := k.refuse((*sockaddr)(unsafe.Pointer(h.Name)).addrPort(), int(h.Iov.Len), h.Controllen > 0); errno != 0 {
			if i == 0 {
				return 0, errno
			}
			hdrs = hdrs[:i]
		}
	}
	return k.linux.send(fd, hdrs)
}

func (k *fakeKernel) recv(fd uintptr, hdrs []mmsghdr) (int, unix.Errno) {
	if k.onRecv != nil {
		return k.onRecv(fd, hdrs)
	}
	return k.linux.recv(fd, hdrs)
}

func (k *fakeKernel) option(fd uintptr, level, name int) (int, error) {
	if slices.Contains(k.missing, name) {
		return 0, unix.ENOPROTOOPT
	}
	return k.linux.option(fd, level, name)
}

func (k *fakeKernel) setOption(fd uintptr, level, name, value int) error {
	if slices.Contains(k.missing, name) {
		return unix.EPERM
	}
	if level == unix.SOL_SOCKET && k.bufferCap > 0 {
		value = min(value, k.bufferCap)
	}
	return k.linux.setOption(fd, level, name, value)
}

func (k *fakeKernel) listen(t *testing.T) *Socket {
	udp := listenUDP(t)
	s := &Socket{conn: udp, local: addrPortOf(udp.LocalAddr())}
	cfg, err := Config{}.resolve()
	require.NoError(t, err)
	s.driver, err = newDriverOn(k, s, udp, cfg)
	require.NoError(t, err)
	return s
}

func when(condition bool, errno unix.Errno) unix.Errno {
	if condition {
		return errno
	}
	return 0
}

func TestBrokenGSOIsSwitchedOff(t *testing.T) {
	for _, errno := range []unix.Errno{unix.EIO, unix.EINVAL} {
		k := &fakeKernel{refuse: func(_ netip.AddrPort, _ int, segmented bool) unix.Errno { return when(segmented, errno) }}
		tx, rx := k.listen(t), listen(t, loopback, Config{})
		got, m := collect(t, rx), train(rx, 100_000, 1232)
		require.True(t, tx.Stats().GSO)
		for range 10 {
			require.NoError(t, tx.WriteBatch([]Message{m}))
			expect(t, got, m)
		}
		stats := tx.Stats()
		assert.False(t, stats.GSO)
		assert.EqualValues(t, 2, stats.Fallbacks, "the two trains of the first batch")
		assert.Zero(t, stats.SendErrors+stats.TrainsSent)
	}
}

func TestOnePeersMTULeavesOffloadOn(t *testing.T) {
	for _, errno := range []unix.Errno{unix.EMSGSIZE, unix.EINVAL} {
		narrow, wide := listen(t, loopback, Config{}), listen(t, loopback, Config{})
		tx := (&fakeKernel{refuse: func(to netip.AddrPort, size int, segmented bool) unix.Errno {
			if segmented {
				return when(to == narrow.LocalAddr(), errno)
			}
			return when(to == narrow.LocalAddr() && size > 1000, unix.EMSGSIZE)
		}}).listen(t)
		large, other := train(narrow, 2500, 1200), train(wide, 2500, 1200)
		require.ErrorIs(t, tx.WriteBatch([]Message{other, large, other}), ErrTooLarge)
		expect(t, collect(t, wide), other, other)
		expect(t, collect(t, narrow), Message{Data: large.Data[2400:]})
		assert.True(t, tx.Stats().GSO)
		assert.EqualValues(t, 2, tx.Stats().TrainsSent)
		assert.EqualValues(t, 2, tx.Stats().SendErrors)
	}
}

func TestTrainRefusedForItsSizeGoesOutSingly(t *testing.T) {
	k := &fakeKernel{refuse: func(_ netip.AddrPort, _ int, segmented bool) unix.Errno { return when(segmented, unix.EMSGSIZE) }}
	s := k.listen(t)
	m := train(s, 2500, 1200)
	require.NoError(t, s.WriteBatch([]Message{m}))
	expect(t, collect(t, s), m)
	assert.True(t, s.Stats().GSO)
}

// Anyone can forge a datagram from port 0, and Linux refuses the reply with EINVAL.
func TestReplyToPortZeroLeavesOffloadOn(t *testing.T) {
	s := listen(t, loopback, Config{})
	m := train(s, 200, 100)
	m.Addr = netip.MustParseAddrPort(loopback)
	require.ErrorIs(t, s.WriteBatch([]Message{m}), unix.EINVAL)
	assert.True(t, s.Stats().GSO)
}

func TestPartialSends(t *testing.T) {
	s := (&fakeKernel{sendLimit: 3}).listen(t)
	var batch []Message
	for size := range 150 {
		batch = append(batch, train(s, size, 100))
	}
	require.NoError(t, s.WriteBatch(batch))
	expect(t, collect(t, s), batch...)
}

func TestPassingSendErrorIsLoss(t *testing.T) {
	for _, errno := range []unix.Errno{unix.ENOBUFS, unix.ENETUNREACH} {
		s := (&fakeKernel{refuse: func(_ netip.AddrPort, size int, _ bool) unix.Errno { return when(size == 13, errno) }}).listen(t)
		good, bad := train(s, 20, 10), train(s, 13, 10)
		err := s.WriteBatch([]Message{good, bad, bad, good})
		require.ErrorIs(t, err, errno)
		require.NotErrorIs(t, err, ErrTooLarge)
		expect(t, collect(t, s), good, good)
		assert.EqualValues(t, 4, s.Stats().SendCalls, "nothing is tried again")
		assert.EqualValues(t, 4, s.Stats().SendErrors)
		assert.True(t, s.Stats().GSO)
	}
}

func TestFullSendBufferHoldsUpOnlyItsWriter(t *testing.T) {
	var tries atomic.Int32
	waiting := make(chan struct{})
	s := (&fakeKernel{refuse: func(_ netip.AddrPort, size int, _ bool) unix.Errno {
		if size == 13 && tries.Add(1) == 2 { // the second try holds the write lock
			close(waiting)
		}
		return when(size == 13, unix.EAGAIN)
	}}).listen(t)
	done := make(chan error)
	go func() { done <- s.WriteBatch([]Message{train(s, 13, 0)}) }()
	await(t, waiting)
	require.NoError(t, s.WriteBatch([]Message{train(s, 1, 0)}))
	start(t, s, func([]Message) { assert.NoError(t, s.Close()) })
	assert.ErrorIs(t, await(t, done), net.ErrClosed)
}

func TestSendIsRepeatedAfterEAGAIN(t *testing.T) {
	tries := 0
	s := (&fakeKernel{refuse: func(netip.AddrPort, int, bool) unix.Errno {
		tries++
		return when(tries == 1, unix.EAGAIN)
	}}).listen(t)
	require.NoError(t, s.WriteBatch([]Message{train(s, 9, 0)}))
	expect(t, collect(t, s), train(s, 9, 0))
}

func TestReadErrorsDoNotEndServe(t *testing.T) {
	calls := 0
	s := (&fakeKernel{onRecv: func(fd uintptr, hdrs []mmsghdr) (int, unix.Errno) {
		calls++
		if calls <= 1000 {
			return 0, []unix.Errno{unix.ECONNREFUSED, unix.ECONNRESET}[calls%2]
		}
		return linux{}.recv(fd, hdrs)
	}}).listen(t)
	require.NoError(t, s.WriteBatch([]Message{train(s, 9, 0)}))
	expect(t, collect(t, s), train(s, 9, 0))
	assert.EqualValues(t, 1000, s.Stats().ReadErrors)
}

func TestTruncationIsCountedAndDropped(t *testing.T) {
	for name, shorten := range map[string]func(*mmsghdr){
		"data":    func(h *mmsghdr) { h.Iov = &unix.Iovec{Base: h.Iov.Base, Len: 100} },
		"control": func(h *mmsghdr) { h.Controllen = 8 },
	} {
		t.Run(name, func(t *testing.T) {
			s := (&fakeKernel{onRecv: func(fd uintptr, hdrs []mmsghdr) (int, unix.Errno) {
				short := slices.Clone(hdrs)
				shorten(&short[0])
				n, errno := linux{}.recv(fd, short)
				short[0].Iov = hdrs[0].Iov
				copy(hdrs, short[:n])
				return n, errno
			}}).listen(t)
			require.NoError(t, s.WriteBatch([]Message{train(s, 3000, 1000), train(s, 9, 0)}))
			expect(t, collect(t, s), train(s, 9, 0))
			assert.EqualValues(t, 1, s.Stats().Truncated)
		})
	}
}

// expectNoStderr fails t if anything is written to descriptor 2 while it runs.
func expectNoStderr(t *testing.T) {
	file, err := os.Create(filepath.Join(t.TempDir(), "stderr"))
	require.NoError(t, err)
	saved, err := unix.Dup(unix.Stderr)
	require.NoError(t, err)
	require.NoError(t, unix.Dup3(int(file.Fd()), unix.Stderr, 0))
	t.Cleanup(func() {
		require.NoError(t, unix.Dup3(saved, unix.Stderr, 0))
		require.NoError(t, unix.Close(saved))
		require.NoError(t, file.Close())
		printed, err := os.ReadFile(file.Name())
		require.NoError(t, err)
		assert.Empty(t, string(printed))
	})
}

func TestUnprivilegedOnAnOldKernel(t *testing.T) {
	expectNoStderr(t)
	s := (&fakeKernel{
		missing:   []int{unix.SO_RCVBUFFORCE, unix.SO_SNDBUFFORCE, unix.UDP_SEGMENT, unix.UDP_GRO, unix.IP_RECVTOS},
		bufferCap: 50_000,
	}).listen(t)
	assert.Equal(t, Stats{ReadBuffer: 50_000, WriteBuffer: 50_000}, s.Stats())
	m := train(s, 5000, 1232)
	require.NoError(t, s.WriteBatch([]Message{m}))
	expect(t, collect(t, s), m)
	assert.Zero(t, s.Stats().TrainsSent)
}
