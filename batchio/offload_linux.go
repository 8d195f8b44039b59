package batchio

import (
	"sync"

	"golang.org/x/sys/unix"
)

// trialWait is how long a trial waits for its train, in milliseconds. Loopback usually
// delivers it before the send returns.
const trialWait = 50

var linuxGarblesTrains = sync.OnceValue(func() bool { return trainArrivesGarbled(linux{}) })

func (linux) garblesTrains() bool { return linuxGarblesTrains() }

// trainArrivesGarbled sends one train from a loopback socket to itself, and reports whether
// it arrives with other bounds than it was given. No error tells of that fault: qemu-user
// accepts UDP_SEGMENT and UDP_GRO, but passes their sizes on in the wrong byte order if the
// guest's differs from the host's. A trial that cannot be made proves nothing, and reports false.
func trainArrivesGarbled(k kernel) bool {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return false
	}
	defer func() { _ = unix.Close(fd) }()
	if connectToItself(fd) != nil {
		return false
	}
	_ = k.setOption(uintptr(fd), unix.SOL_UDP, unix.UDP_GRO, 1) // without it, only GSO is tried

	sent := Message{Data: []byte{1, 2, 3}, SegmentSize: 2}
	control := appendControl(nil, &sent)
	iov := unix.Iovec{Base: &sent.Data[0]}
	iov.SetLen(len(sent.Data))
	hdr := mmsghdr{Msghdr: unix.Msghdr{Iov: &iov, Iovlen: 1, Control: &control[0]}}
	hdr.SetControllen(len(control))
	if _, errno := k.send(uintptr(fd), []mmsghdr{hdr}); errno != 0 {
		return false
	}

	_, _ = unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN}}, trialWait) // the read tells the outcome
	in := borrowInbox(0)
	defer in.giveBack()
	n, _ := k.recv(uintptr(fd), in.hdrs)
	arrived := in.take(n)
	return len(arrived) > 0 && arrived[0].segment() != sent.SegmentSize
}

// connectToItself binds fd to a loopback port, and has it hear from no other.
func connectToItself(fd int) error {
	if err := unix.Bind(fd, &unix.SockaddrInet4{Addr: [4]byte{127, 0, 0, 1}}); err != nil {
		return err
	}
	self, err := unix.Getsockname(fd)
	if err != nil {
		return err
	}
	return unix.Connect(fd, self)
}
