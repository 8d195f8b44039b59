package wiresocket

import (
	"io"
	"sync"
)

// A copy waits with a small buffer, so that idle streams hold little, and changes to a large
// one for as long as its reads fill the small one.
const (
	tinyCopy  = 4 << 10
	usualCopy = 32 << 10 // as in io.Copy; a reader of messages may cut them to a shorter buffer
	largeCopy = 128 << 10
)

// A bufferPool lends buffers of one size.
type bufferPool struct {
	size int
	pool sync.Pool
}

var (
	tinyBuffers  = &bufferPool{size: tinyCopy}
	usualBuffers = &bufferPool{size: usualCopy}
	largeBuffers = &bufferPool{size: largeCopy}
)

func (p *bufferPool) get() *[]byte {
	if buf, ok := p.pool.Get().(*[]byte); ok {
		return buf
	}
	buf := make([]byte, p.size)
	return &buf
}

// ReadFrom implements [io.ReaderFrom]. It writes what r yields up to its [io.EOF], and leaves
// the stream open.
func (s *Stream) ReadFrom(r io.Reader) (int64, error) {
	return copyAll(s, r, usualBuffers, largeBuffers)
}

// WriteTo implements [io.WriterTo]. It passes what arrives to w, up to the peer's [io.EOF].
func (s *Stream) WriteTo(w io.Writer) (int64, error) {
	if s.channel != nil { // w gets the writes that io.Copy would make
		return copyAll(w, s, usualBuffers, usualBuffers)
	}
	return copyAll(w, s, tinyBuffers, largeBuffers)
}

func copyAll(w io.Writer, r io.Reader, small, large *bufferPool) (int64, error) {
	buf := small.get()
	defer small.pool.Put(buf)
	c := copier{w: w, r: r}
	for c.err == nil {
		if c.step(*buf) == small.size {
			c.copyBurst(large, small.size)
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

// copyBurst copies until a read yields less than least.
func (c *copier) copyBurst(buffers *bufferPool, least int) {
	buf := buffers.get()
	defer buffers.pool.Put(buf)
	for c.err == nil {
		if c.step(*buf) < least {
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
