package batchio

import (
	"runtime"
	"sync"
	"unsafe"

	"golang.org/x/sys/unix"
)

const errMessageSize = unix.EMSGSIZE

// mmsghdr is C's struct mmsghdr.
type mmsghdr struct {
	unix.Msghdr
	size uint32 // bytes moved
}

// A kernel makes the system calls on a socket. None of them waits.
type kernel interface {
	// recv and send return how many messages they moved, or why the first failed.
	recv(fd uintptr, hdrs []mmsghdr) (int, unix.Errno)
	send(fd uintptr, hdrs []mmsghdr) (int, unix.Errno)
	option(fd uintptr, level, name int) (int, error)
	setOption(fd uintptr, level, name, value int) error
	// garblesTrains reports whether GSO or GRO is accepted, but loses the bounds of datagrams.
	garblesTrains() bool
}

// linux is the real kernel. Its calls cannot block, so they bypass the scheduler,
// which would otherwise wake its monitor thread and pass the processor around.
type linux struct{}

// hasSendto is false where kernels before 4.3 offer sendto only through socketcall.
const hasSendto = runtime.GOARCH != "386" && runtime.GOARCH != "s390x"

func (linux) recv(fd uintptr, hdrs []mmsghdr) (int, unix.Errno) {
	return mmsg(unix.SYS_RECVMMSG, fd, hdrs)
}

func (linux) send(fd uintptr, hdrs []mmsghdr) (int, unix.Errno) {
	h := &hdrs[0]
	if !hasSendto || len(hdrs) > 1 || h.Controllen > 0 {
		return mmsg(unix.SYS_SENDMMSG, fd, hdrs)
	}
	// A lone datagram spares the kernel from copying in a header and a vector.
	_, _, errno := unix.RawSyscall6(unix.SYS_SENDTO, fd, uintptr(unsafe.Pointer(h.Iov.Base)), uintptr(h.Iov.Len),
		unix.MSG_DONTWAIT, uintptr(unsafe.Pointer(h.Name)), uintptr(h.Namelen))
	if errno != 0 {
		return 0, errno
	}
	return 1, 0
}

// emulatesBatches reports whether recvmmsg is imitated by a call for each message, as under
// qemu-user. Linux refuses an impossible timeout before it looks at the descriptor, while
// qemu-user ignores the timeout.
var emulatesBatches = sync.OnceValue(func() bool {
	const noDescriptor = ^uintptr(0)
	timeout := unix.Timespec{Nsec: -1}
	_, _, errno := unix.RawSyscall6(unix.SYS_RECVMMSG, noDescriptor, 0, 0, 0, uintptr(unsafe.Pointer(&timeout)), 0)
	return errno != unix.EINVAL
})

// mmsg moves as many messages as it can. A signal cuts an emulated batch short, and a reader
// would take that for the end of the queue, so such a batch is continued until a call fails.
func mmsg(trap, fd uintptr, hdrs []mmsghdr) (int, unix.Errno) {
	n, errno := mmsgOnce(trap, fd, hdrs)
	for more := n; more > 0 && n < len(hdrs) && emulatesBatches(); n += more {
		more, _ = mmsgOnce(trap, fd, hdrs[n:])
	}
	return n, errno
}

func mmsgOnce(trap, fd uintptr, hdrs []mmsghdr) (int, unix.Errno) {
	n, _, errno := unix.RawSyscall6(trap, fd, uintptr(unsafe.Pointer(&hdrs[0])), uintptr(len(hdrs)), unix.MSG_DONTWAIT, 0, 0)
	if errno != 0 {
		return 0, errno
	}
	return int(n), 0
}

func (linux) option(fd uintptr, level, name int) (int, error) {
	return unix.GetsockoptInt(int(fd), level, name)
}

func (linux) setOption(fd uintptr, level, name, value int) error {
	return unix.SetsockoptInt(int(fd), level, name, value)
}
