//go:build unix

package disk

import (
	"errors"
	"io/fs"
	"os"
	"time"

	"golang.org/x/sys/unix"
)

// ChangeTime returns when f or its metadata last changed. No program can set it back.
func ChangeTime(f *os.File) (time.Time, error) {
	var stat unix.Stat_t
	err := unix.Fstat(int(f.Fd()), &stat)
	return time.Unix(stat.Ctim.Unix()), err
}

// syncFolder puts the entries of dir on the disk.
func syncFolder(dir string) error {
	f, err := os.Open(dir)
	if errors.Is(err, fs.ErrPermission) {
		// A folder that we may write but not read can only be synced with everything else.
		unix.Sync() //nolint:errcheck,nolintlint // it has a result on some systems only, and never fails
		return nil
	}
	if err != nil {
		return err
	}
	defer f.Close() //nolint:errcheck // only read
	return Sync(f)
}

// SyncOpenFolder puts the entries of an open folder on the disk.
func SyncOpenFolder(f *os.File) error { return Sync(f) }
