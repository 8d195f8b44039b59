package batchio

import (
	"errors"
	"os"
	"sync/atomic"
	"syscall"

	"golang.org/x/sys/unix"
)

// maxStandbys bounds the descriptors that lending adds to a process.
const maxStandbys = 64

var standbys atomic.Int32

var errTooManyStandbys = errors.New("too many sockets lend their reading")

// A standby is where Serve waits while it lends: an epoll instance that watches the one socket.
// Another goroutine can turn that watch off and on without waking Serve. See epoll(7).
type standby struct {
	file   *os.File
	raw    syscall.RawConn
	fd     int
	socket syscall.RawConn

	event  unix.EpollEvent  // the argument of modify
	modify func(fd uintptr) // bound once
}

// openStandby returns a standby that watches socket.
func openStandby(socket syscall.RawConn) (*standby, error) {
	if standbys.Add(1) > maxStandbys {
		standbys.Add(-1)
		return nil, errTooManyStandbys
	}
	fd, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		standbys.Add(-1)
		return nil, err
	}
	err = unix.SetNonblock(fd, true) // so that the runtime's poller takes it
	s := &standby{file: os.NewFile(uintptr(fd), "epoll"), fd: fd, socket: socket}
	s.modify = func(socket uintptr) {
		// It cannot fail: both descriptors are open, and the entry exists.
		_ = unix.EpollCtl(s.fd, unix.EPOLL_CTL_MOD, int(socket), &s.event)
	}
	if err == nil {
		err = s.add()
	}
	if err != nil {
		s.close()
		return nil, err
	}
	return s, nil
}

func (s *standby) add() (err error) {
	s.raw, err = s.file.SyscallConn()
	if err != nil {
		return err
	}
	s.event.Events = unix.EPOLLIN | unix.EPOLLET
	closed := s.socket.Control(func(socket uintptr) { err = unix.EpollCtl(s.fd, unix.EPOLL_CTL_ADD, int(socket), &s.event) })
	return errors.Join(closed, err)
}

// watch turns the watch on or off. A datagram that is queued when it is turned on counts as new.
func (s *standby) watch(on bool) {
	s.event.Events = unix.EPOLLET
	if on {
		s.event.Events |= unix.EPOLLIN
	}
	_ = s.socket.Control(s.modify) // a closed socket needs no watch
}

// take removes the pending event and reports whether there was one. Linux signals no further
// event for a queued datagram while one is pending.
func (s *standby) take() bool {
	var events [1]unix.EpollEvent
	n, _ := unix.EpollWait(s.fd, events[:], 0)
	return n != 0 // after an error, one read too many does no harm
}

func (s *standby) close() {
	_ = s.file.Close() // nothing was written
	standbys.Add(-1)
}
