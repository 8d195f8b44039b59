// Package disk syncs files and folders, notices changes to a file that is being read, and words the errors of both.
package disk

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
)

// Fsync is a variable so that tests can observe it and make it fail.
var Fsync = (*os.File).Sync

// Sync puts f on the disk. A file system that has no such call is no failure.
func Sync(f *os.File) error {
	err := Fsync(f)
	if errors.Is(err, syscall.EINVAL) || errors.Is(err, errors.ErrUnsupported) {
		return nil
	}
	return err
}

// SyncEntry puts the folder entry of path on the disk. It cleans no path: ".." may follow a link.
func SyncEntry(path string) error {
	dir, _ := filepath.Split(path)
	return syncFolder(dir + ".")
}

// MakeFolders is os.MkdirAll, and also syncs the entry of each folder that it creates.
func MakeFolders(dir string) error {
	var missing []string
	for path := filepath.Clean(dir); path != filepath.Dir(path); path = filepath.Dir(path) {
		if _, err := os.Stat(path); !errors.Is(err, fs.ErrNotExist) {
			break
		}
		missing = append(missing, path)
	}
	if err := os.MkdirAll(dir, 0o777); err != nil {
		return err
	}
	for _, path := range missing {
		if err := SyncEntry(path); err != nil {
			return err
		}
	}
	return nil
}
