package session

import (
	"slices"

	"github.com/wiresocket-go/stack/protocols/iwp/internal/inner"
)

// incoming is a message from its first fragment until the application reads it.
type incoming struct {
	seq      uint32
	started  bool // its s has come, with the total and the hash
	verified bool
	due      bool // a q is owed
	total    int
	hash     [32]byte
	parts    []part
	held     int       // blocks
	next     *incoming // in the order of completion
}

type part struct {
	data  *block // nil until something arrives
	units uint64 // a bit for each 16 bytes that have
}

// missing returns how many blocks it would take to store size bytes at offset.
func (m *incoming) missing(offset, size int) (n int) {
	for i := offset / blockSize; i*blockSize < offset+size; i++ {
		if i >= len(m.parts) || m.parts[i].data == nil {
			n++
		}
	}
	return n
}

func (m *incoming) write(offset int, data []byte) {
	for len(data) > 0 {
		i, at := offset/blockSize, offset%blockSize
		for len(m.parts) <= i {
			m.parts = append(m.parts, part{})
		}
		p := &m.parts[i]
		if p.data == nil {
			p.data = blocks.get()
			m.held++
		}
		n := copy(p.data[at:], data)
		p.units |= unitsOf(n) << (at / inner.Unit)
		offset += n
		data = data[n:]
	}
}

func unitsOf(size int) uint64 { return lowBits((size + inner.Unit - 1) / inner.Unit) }

// truncate frees the blocks that lie wholly past size.
func (m *incoming) truncate(size int) {
	keep := min((size+blockSize-1)/blockSize, len(m.parts))
	for _, p := range m.parts[keep:] {
		if p.data != nil {
			blocks.put(p.data)
			m.held--
		}
	}
	m.parts = slices.Delete(m.parts, keep, len(m.parts))
}

// bitmap is that of a q. Until the total is known, only full blocks count.
func (m *incoming) bitmap() (whole uint64) {
	if m.started && m.total == 0 {
		return 1
	}
	for i, p := range m.parts {
		want := unitsOf(blockSize)
		if m.started {
			want = unitsOf(blockLen(m.total, i))
		}
		if p.units&want == want {
			whole |= 1 << i
		}
	}
	return whole
}

func (m *incoming) complete() bool {
	return m.started && m.held*blockSize >= m.total && m.bitmap() == lowBits(blockCount(m.total))
}

// bytes returns block i of a complete message.
func (m *incoming) bytes(i int) []byte { return m.parts[i].data[:blockLen(m.total, i)] }
