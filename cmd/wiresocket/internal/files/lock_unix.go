//go:build unix

package files

import (
	"errors"
	"os"

	"golang.org/x/sys/unix"
)

// lock keeps other receivers out of a folder, until unlock or the end of the process.
// A file system that cannot lock a folder, such as NFS, is used without the lock.
func lock(folder *os.File) (unlock func(), err error) {
	fd := int(folder.Fd())
	if err := unix.Flock(fd, unix.LOCK_EX|unix.LOCK_NB); errors.Is(err, unix.EWOULDBLOCK) {
		return nil, errLocked
	}
	return func() { _ = unix.Flock(fd, unix.LOCK_UN) }, nil
}
