package cmsg

import (
	"encoding/binary"
	"slices"
)

func (l Layout) word() int {
	if l.Word64 {
		return 8
	}
	return 4
}

func (l Layout) header() int { return l.word() + 2*intSize }

func (l Layout) padded(n int) int { return (n + l.word() - 1) &^ (l.word() - 1) }

// size reads a size_t.
func (l Layout) size(b []byte) uint64 {
	switch {
	case !l.Word64:
		return uint64(l.uint32(b))
	case l.BigEndian:
		return binary.BigEndian.Uint64(b)
	default:
		return binary.LittleEndian.Uint64(b)
	}
}

func (l Layout) putSize(b []byte, n int) {
	switch {
	case !l.Word64:
		l.putUint32(b, uint32(n))
	case l.BigEndian:
		binary.BigEndian.PutUint64(b, uint64(n))
	default:
		binary.LittleEndian.PutUint64(b, uint64(n))
	}
}

func (l Layout) uint32(b []byte) uint32 {
	if l.BigEndian {
		return binary.BigEndian.Uint32(b)
	}
	return binary.LittleEndian.Uint32(b)
}

func (l Layout) putUint32(b []byte, n uint32) {
	if l.BigEndian {
		binary.BigEndian.PutUint32(b, n)
	} else {
		binary.LittleEndian.PutUint32(b, n)
	}
}

// appendMessage adds a control message to b, and returns its zeroed data too.
func (l Layout) appendMessage(b []byte, level, kind uint32, size int) (all, data []byte) {
	space := l.header() + l.padded(size)
	all = slices.Grow(b, space)[:len(b)+space]
	msg := all[len(b):]
	clear(msg)
	l.putSize(msg, l.header()+size)
	l.putUint32(msg[l.word():], level)
	l.putUint32(msg[l.word()+intSize:], kind)
	return all, msg[l.header():][:size]
}
