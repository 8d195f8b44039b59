package files

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"syscall"
	"time"
)

const (
	ownerReadWrite fs.FileMode = 0o600
	ownerAll       fs.FileMode = 0o700
)

// A slot is the place of one entry in the store.
type slot struct {
	*shard
	key  string
	left bool // an earlier transfer has left a file here
}

// held returns how many bytes an earlier transfer has left, and makes them readable and writable.
func (s slot) held() int64 {
	if !s.left {
		return 0
	}
	info, err := s.root.Lstat(s.key)
	if err != nil || !info.Mode().IsRegular() {
		return 0
	}
	if info.Mode()&ownerReadWrite != ownerReadWrite && s.root.Chmod(s.key, ownerReadWrite) != nil {
		return 0
	}
	return info.Size()
}

// create returns a new empty file. The umask applies to its mode.
func (s slot) create(mode fs.FileMode) (*os.File, error) {
	if s.left {
		if err := s.remove(); err != nil {
			return nil, err
		}
	}
	// O_NONBLOCK means nothing for a file, but saves the system calls with which Go sets and clears it.
	return s.root.OpenFile(s.key, os.O_WRONLY|os.O_CREATE|os.O_EXCL|syscall.O_NONBLOCK, mode)
}

// resume returns the file that an earlier transfer has left, cut to start, for appending.
func (s slot) resume(start int64, mode fs.FileMode) (*os.File, error) {
	f, err := s.root.OpenFile(s.key, os.O_WRONLY, 0)
	if err != nil {
		return nil, err
	}
	err = f.Truncate(start)
	if err == nil {
		_, err = f.Seek(start, io.SeekStart)
	}
	if err == nil {
		err = ifSupported(f.Chmod(mode))
	}
	if err != nil {
		_ = f.Close() // not written yet
		return nil, err
	}
	return f, nil
}

// setTime sets the time of modification of f, which is open on this slot.
func (s slot) setTime(f *os.File, modified time.Time) error {
	if setTimeOf(f, modified) == nil {
		return nil
	}
	return ifSupported(s.root.Chtimes(s.key, time.Time{}, modified))
}

// mark records that a folder is the transfer's own, so that a later run may set its mode and time.
func (s slot) mark() error {
	f, err := s.create(ownerReadWrite)
	if err != nil {
		return err
	}
	return f.Close()
}

func (s slot) remove() error {
	if err := s.root.Remove(s.key); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}
