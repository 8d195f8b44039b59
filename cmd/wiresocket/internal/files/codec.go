package files

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
)

// bufferSize is how much is read or written at once. It stays in a core's cache.
const bufferSize = 256 << 10

var errMalformed = errors.New("the peer broke the format of the transfer")

// An encoder writes the fields of the format. After an error it writes nothing, and Flush returns that error.
type encoder struct{ *bufio.Writer }

func newEncoder(w io.Writer) encoder { return encoder{bufio.NewWriterSize(w, bufferSize)} }

func (e encoder) bytes(p []byte) { _, _ = e.Write(p) }

func (e encoder) number(n int64) { e.bytes(binary.AppendUvarint(e.AvailableBuffer(), uint64(n))) }

func (e encoder) signed(n int64) { e.bytes(binary.AppendVarint(e.AvailableBuffer(), n)) }

// A decoder reads the fields of the format. After an error it returns zeros, and err keeps that error.
type decoder struct {
	r   *bufio.Reader
	err error
}

func newDecoder(r io.Reader) *decoder { return &decoder{r: bufio.NewReaderSize(r, bufferSize)} }

func (d *decoder) bytes(p []byte) {
	if d.err == nil {
		_, d.err = io.ReadFull(d.r, p)
	}
}

// number reads a number from zero to most.
func (d *decoder) number(what string, most int64) int64 {
	if d.err != nil {
		return 0
	}
	n, err := binary.ReadUvarint(d.r)
	if err == nil && n > uint64(most) {
		err = fmt.Errorf("%w: %s is %d, and may be at most %d", errMalformed, what, n, most)
	}
	d.err = err
	if err != nil {
		return 0
	}
	return int64(n)
}

func (d *decoder) signed() (n int64) {
	if d.err == nil {
		n, d.err = binary.ReadVarint(d.r)
	}
	return n
}
