package main

import (
	"context"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"io/fs"
	"os"
	"time"
)

var (
	errModified = errors.New("it changed while it was being sent")
	errReplaced = errors.New("it was replaced while it was being sent")
)

// A watchedFile is a regular file that must stay as it was when the transfer began.
type watchedFile struct {
	file    *os.File
	path    string // empty if unknown
	before  fs.FileInfo
	changed time.Time // see changeTime
	offset  int64     // where reading began; standard input may be partly read
}

func watchFile(ctx context.Context, f *os.File, info fs.FileInfo, path string) (*watchedFile, error) {
	offset, err := f.Seek(0, io.SeekCurrent)
	if err != nil {
		return nil, err
	}
	changed, err := changeTime(f)
	if err != nil {
		return nil, err
	}
	w := &watchedFile{file: f, path: path, before: info, changed: changed, offset: offset}
	return w, sleep(ctx, untilNextTimestamp(changed, time.Now()))
}

// untilNextTimestamp returns how long a write may still get the same timestamp as the
// last one, and so go unnoticed. Reading must not begin before then.
func untilNextTimestamp(last, now time.Time) time.Duration {
	resolution := 20 * time.Millisecond // more than a tick of the kernel's clock
	if last.Nanosecond() == 0 {
		resolution = 2 * time.Second // as on FAT
	}
	return min(max(resolution-now.Sub(last), 0), resolution)
}

func (w *watchedFile) size() int64 { return max(w.before.Size()-w.offset, 0) }

// checkUnchanged compares the size and the time of modification, which is cheap
// enough to follow every read.
func (w *watchedFile) checkUnchanged() error {
	now, err := w.file.Stat()
	switch {
	case err != nil:
		return err
	case now.Size() < w.before.Size():
		return fmt.Errorf("%w: it shrank from %d to %d bytes", errModified, w.before.Size(), now.Size())
	case now.Size() > w.before.Size():
		return fmt.Errorf("%w: it grew from %d to %d bytes", errModified, w.before.Size(), now.Size())
	case !now.ModTime().Equal(w.before.ModTime()):
		return errModified
	}
	return nil
}

// checkWhole returns nil if the n bytes that were read, with this CRC-32C, are the file.
func (w *watchedFile) checkWhole(n int64, checksum uint32) error {
	if err := w.checkUnchanged(); err != nil {
		return err
	}
	// A file that has contents though its size stays zero is generated as it is read.
	if n != w.size() && w.before.Size() != 0 {
		return fmt.Errorf("it ended after %d bytes, but its size is %d", n, w.size())
	}
	// A file that was only moved or removed is still whole.
	if now, err := os.Stat(w.path); err == nil && !os.SameFile(w.before, now) {
		return errReplaced
	}
	changed, err := changeTime(w.file)
	if err != nil || changed.Equal(w.changed) {
		return err
	}
	// This may be a new mode or link, or a writer that has put the time of modification
	// back, as "cp -p" does. Only the contents can tell.
	again := crc32.New(castagnoli)
	if _, err := io.Copy(again, io.NewSectionReader(w.file, w.offset, n)); err != nil {
		return err
	}
	if again.Sum32() != checksum {
		return errModified
	}
	return w.checkUnchanged()
}
