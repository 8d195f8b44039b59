package main

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
)

// fsync is a variable so that tests can observe it and make it fail.
var fsync = (*os.File).Sync

// syncFile puts f on the disk. A file system that has no such call is no failure.
func syncFile(f *os.File) error {
	err := fsync(f)
	if errors.Is(err, syscall.EINVAL) || errors.Is(err, errors.ErrUnsupported) {
		return nil
	}
	return err
}

// syncEntry puts the folder entry of path on the disk. It cleans no path: ".." may follow a link.
func syncEntry(path string) error {
	dir, _ := filepath.Split(path)
	return syncFolder(dir + ".")
}

// syncWriter syncs w if it is a block device or a regular file, as standard output
// may be. The shell may have just created that file, so its entry is synced too,
// where the system tells its path.
func syncWriter(w io.Writer) error {
	f, ok := w.(*os.File)
	if !ok {
		return nil
	}
	info, err := f.Stat()
	if err != nil {
		return err
	}
	if kind := info.Mode().Type(); !kind.IsRegular() && kind != fs.ModeDevice {
		return nil
	}
	if err := syncFile(f); err != nil {
		return err
	}
	if path := pathOf(f); path != "" {
		return syncEntry(path)
	}
	return nil
}

// makeFolders is os.MkdirAll, and also syncs the entry of each folder that it creates.
func makeFolders(dir string) error {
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
		if err := syncEntry(path); err != nil {
			return err
		}
	}
	return nil
}
