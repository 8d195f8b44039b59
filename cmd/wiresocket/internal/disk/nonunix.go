//go:build !unix

package disk

import (
	"os"
	"time"
)

// ChangeTime returns the modification time, because this system has no change time.
func ChangeTime(f *os.File) (time.Time, error) {
	info, err := f.Stat()
	if err != nil {
		return time.Time{}, err
	}
	return info.ModTime(), nil
}

// syncFolder does nothing, since a folder cannot be synced here.
func syncFolder(string) error { return nil }

// SyncOpenFolder does nothing, for the same reason.
func SyncOpenFolder(*os.File) error { return nil }
