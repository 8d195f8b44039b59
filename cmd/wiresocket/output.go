package main

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"syscall"

	"github.com/wiresocket-go/stack/cmd/wiresocket/internal/disk"
)

// An output is where a transfer ends up.
type output interface {
	io.Writer
	// sync follows the last Write, and puts the data on the disk, if there is one.
	sync() error
	// commit follows sync, and makes the data final.
	commit() error
	// discard frees what is left, after commit or without it. A Write or sync may be under way.
	discard()
}

// openOutput opens path at once, so that an unwritable one fails before the transfer starts.
func openOutput(path string) (output, error) {
	old, err := os.Stat(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return newPendingFile(path, nil)
	case err != nil:
		return nil, err
	case old.IsDir():
		return nil, errors.New("it is a folder")
	case old.Mode().IsRegular():
		return newPendingFile(path, old)
	}
	return openDevice(path, old.Mode()&fs.ModeNamedPipe != 0)
}

// sameFile reports whether path leads to w, as /dev/stdout does.
func sameFile(w io.Writer, path string) bool {
	f, ok := w.(*os.File)
	if !ok || path == os.DevNull {
		return false
	}
	a, errA := f.Stat()
	b, errB := os.Stat(path)
	return errA == nil && errB == nil && os.SameFile(a, b)
}

// A stream is an output whose writes cannot be undone, such as standard output.
type stream struct{ io.Writer }

func (s stream) sync() error { return syncWriter(s.Writer) }
func (stream) commit() error { return nil }
func (stream) discard()      {}

// A device is written in place, since a rename would destroy it.
type device struct {
	open func() (*os.File, error)
	file atomic.Pointer[os.File]
}

func openDevice(path string, fifo bool) (output, error) {
	d := new(device)
	flags := os.O_WRONLY
	if fifo {
		// A FIFO's reader may be waiting for our URL, so do not wait for it yet.
		probe, err := os.OpenFile(path, flags|syscall.O_NONBLOCK, 0)
		if err != nil && !errors.Is(err, syscall.ENXIO) {
			return nil, err
		}
		d.file.Store(probe) // kept open, because closing it would give a waiting reader EOF
	}
	d.open = sync.OnceValues(func() (*os.File, error) {
		f, err := os.OpenFile(path, flags, 0)
		if probe := d.file.Swap(f); probe != nil {
			_ = probe.Close() // never written
		}
		return f, err
	})
	if fifo {
		return d, nil
	}
	_, err := d.open()
	return d, err
}

func (d *device) Write(p []byte) (int, error) {
	f, err := d.open()
	if err != nil {
		return 0, err
	}
	return f.Write(p)
}

func (d *device) sync() error {
	f, err := d.open()
	if err != nil {
		return err
	}
	return syncWriter(f)
}

func (d *device) commit() error {
	f, err := d.open()
	if err != nil {
		return err
	}
	return f.Close()
}

func (d *device) discard() { _ = d.file.Load().Close() }

// A pendingFile is a temporary file that replaces the file at path once it is complete.
// Where the system allows, it has no name until then, so that even a killed process leaves
// nothing behind.
type pendingFile struct {
	*os.File
	temp, path string
	named      bool
}

func newPendingFile(path string, old fs.FileInfo) (output, error) {
	path = followLinks(path)
	dir, _ := filepath.Split(path)
	d := &pendingFile{path: path, temp: dir + ".wiresocket-" + rand.Text() + ".part"}
	mode := fs.FileMode(0o666)
	if old != nil {
		mode = old.Mode().Perm()
	}
	var err error
	d.File, err = createUnnamed(dir+".", mode)
	if err != nil {
		d.File, err = os.OpenFile(d.temp, os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
		if err != nil {
			return nil, err
		}
		d.named = true
	}
	if old != nil {
		_ = d.Chmod(mode) // undoes the umask, where the file system has modes
	}
	return d, nil
}

// followLinks returns the file to replace so that a symbolic link stays one, even
// if its target does not exist yet. It cleans no path: ".." may follow a link.
func followLinks(path string) string {
	for range 40 {
		target, err := os.Readlink(path)
		if err != nil {
			break
		}
		if dir, _ := filepath.Split(path); !filepath.IsAbs(target) {
			target = dir + target
		}
		path = target
	}
	return path
}

func (d *pendingFile) sync() error { return disk.Sync(d.File) }

func (d *pendingFile) commit() error {
	if !d.named {
		if err := giveName(d.File, d.temp); err != nil {
			return err
		}
		d.named = true
		if err := d.sync(); err != nil { // the file's count of links has changed
			return err
		}
	}
	if err := d.Close(); err != nil {
		return err
	}
	if err := os.Rename(d.temp, d.path); err != nil {
		return err
	}
	if err := disk.SyncEntry(d.path); err != nil {
		return fmt.Errorf("it is whole and in place, but its folder is not synced: %w", disk.WithoutPath(err))
	}
	return nil
}

func (d *pendingFile) discard() {
	_ = d.Close()
	if d.named {
		_ = os.Remove(d.temp)
	}
}
