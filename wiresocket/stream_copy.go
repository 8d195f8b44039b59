package wiresocket

import (
	"io"
	"sync"
)

// A copy waits with a small buffer, so that idle streams hold little, and changes to a large
// one for as long as its reads fill the small one.
const (
	smallCopy = 4 << 10
	largeCopy = 128 << 10
)

var (
	smallCopyBuffers = sync.Pool{New: func() any { return new([smallCopy]byte) }}
	largeCopyBuffers = sync.Pool{New: func() any { return new([largeCopy]byte) }}
)

// ReadFrom implements [io.ReaderFrom]. It writes what r yields up to its [io.EOF], and leaves
// the stream open.
func (s *Stream) ReadFrom(r io.Reader) (int64, error) { return copyAll(s, r) }

// WriteTo implements [io.WriterTo]. It passes what arrives to w, up to the peer's [io.EOF].
func (s *Stream) WriteTo(w io.Writer) (int64, error) { return copyAll(w, s) }

func copyAll(w io.Writer, r io.Reader) (int64, error) {
	small := smallCopyBuffers.Get().(*[smallCopy]byte)
	defer smallCopyBuffers.Put(small)
	c := copier{w: w, r: r}
	for c.err == nil {
		if c.step(small[:]) == smallCopy {
			c.copyBurst()
		}
	}
	if c.atEOF {
		return c.total, nil
	}
	return c.total, c.err
}

// A copier is the state of one copy.
type copier struct {
	w     io.Writer
	r     io.Reader
	total int64
	err   error
	atEOF bool // err is the reader's io.EOF
}

func (c *copier) copyBurst() {
	large := largeCopyBuffers.Get().(*[largeCopy]byte)
	defer largeCopyBuffers.Put(large)
	for c.err == nil {
		if c.step(large[:]) < smallCopy {
			return
		}
	}
}

// step copies what one read yields, and returns its size.
func (c *copier) step(buf []byte) int {
	n, readErr := c.r.Read(buf)
	if n > 0 {
		var written int
		written, c.err = c.w.Write(buf[:n])
		c.total += int64(written)
		if c.err == nil && written < n {
			c.err = io.ErrShortWrite
		}
	}
	if c.err == nil {
		c.err = readErr
		c.atEOF = readErr == io.EOF
	}
	return n
}
