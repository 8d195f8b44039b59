package disk

import (
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"io/fs"
	"os"
	"time"
)

// Castagnoli is the table of CRC-32C.
var Castagnoli = crc32.MakeTable(crc32.Castagnoli)

var (
	// ErrModified says that a file is no longer what it was when the transfer began.
	ErrModified = errors.New("it changed while it was being sent")
	errReplaced = errors.New("it was replaced while it was being sent")
)

// A WatchedFile is a regular file that must stay as it was when the transfer began.
type WatchedFile struct {
	file    *os.File
	path    string // empty if unknown
	before  fs.FileInfo
	changed time.Time // see ChangeTime
	offset  int64     // where reading began; standard input may be partly read
}

// Watch begins to watch f, which info describes, from its current offset.
func Watch(f *os.File, info fs.FileInfo, path string) (*WatchedFile, error) {
	offset, err := f.Seek(0, io.SeekCurrent)
	if err != nil {
		return nil, err
	}
	changed, err := ChangeTime(f)
	if err != nil {
		return nil, err
	}
	return &WatchedFile{file: f, path: path, before: info, changed: changed, offset: offset}, nil
}

// Delay returns how long to wait before the first read, so that every later write is noticed.
func (w *WatchedFile) Delay() time.Duration { return untilNextTimestamp(w.changed, time.Now()) }

// untilNextTimestamp returns how long a write may still get the same timestamp as the
// last one, and so go unnoticed. Reading must not begin before then.
func untilNextTimestamp(last, now time.Time) time.Duration {
	resolution := 20 * time.Millisecond // more than a tick of the kernel's clock
	if last.Nanosecond() == 0 {
		resolution = 2 * time.Second // as on FAT
	}
	return min(max(resolution-now.Sub(last), 0), resolution)
}

// Size returns how many bytes there were to read when the watch began.
func (w *WatchedFile) Size() int64 { return max(w.before.Size()-w.offset, 0) }

// CheckUnchanged compares the size and the time of modification, which is cheap
// enough to follow every read.
func (w *WatchedFile) CheckUnchanged() error {
	now, err := w.file.Stat()
	switch {
	case err != nil:
		return err
	case now.Size() < w.before.Size():
		return fmt.Errorf("%w: it shrank from %d to %d bytes", ErrModified, w.before.Size(), now.Size())
	case now.Size() > w.before.Size():
		return fmt.Errorf("%w: it grew from %d to %d bytes", ErrModified, w.before.Size(), now.Size())
	case !now.ModTime().Equal(w.before.ModTime()):
		return ErrModified
	}
	return nil
}

// CheckWhole returns nil if the n bytes that were read, with this CRC-32C, are the file.
func (w *WatchedFile) CheckWhole(n int64, checksum uint32) error {
	if err := w.CheckUnchanged(); err != nil {
		return err
	}
	// A file that has contents though its size stays zero is generated as it is read.
	if n != w.Size() && w.before.Size() != 0 {
		return fmt.Errorf("it ended after %d bytes, but its size is %d", n, w.Size())
	}
	// A file that was only moved or removed is still whole.
	if now, err := os.Stat(w.path); err == nil && !os.SameFile(w.before, now) {
		return errReplaced
	}
	changed, err := ChangeTime(w.file)
	if err != nil || changed.Equal(w.changed) {
		return err
	}
	// This may be a new mode or link, or a writer that has put the time of modification
	// back, as "cp -p" does. Only the contents can tell.
	again := crc32.New(Castagnoli)
	if _, err := io.Copy(again, io.NewSectionReader(w.file, w.offset, n)); err != nil {
		return err
	}
	if again.Sum32() != checksum {
		return ErrModified
	}
	return w.CheckUnchanged()
}
