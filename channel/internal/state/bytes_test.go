package state

import (
	"bytes"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/require"
)

// bytesModel is a Bytes beside a plain copy of what has been written to it.
type bytesModel struct {
	Bytes
	from    uint64 // the offset of content[0]
	content []byte
	written []bool
}

func (m *bytesModel) write(at int, p []byte) {
	if more := at + len(p) - len(m.content); more > 0 {
		m.content = append(m.content, make([]byte, more)...)
		m.written = append(m.written, make([]bool, more)...)
	}
	copy(m.content[at:], p)
	for i := range p {
		m.written[at+i] = true
	}
	m.Write(m.from+uint64(at), p)
}

// run returns how many bytes from at have been written without a gap.
func (m *bytesModel) run(at int) (n int) {
	for at+n < len(m.written) && m.written[at+n] {
		n++
	}
	return n
}

func (m *bytesModel) release(n int) {
	m.from += uint64(n)
	m.content = m.content[n:]
	m.written = m.written[n:]
	m.Release(m.from)
}

// intact reports whether every byte that has been written reads back.
func (m *bytesModel) intact() bool {
	for at := 0; at < len(m.content); at++ {
		if n := m.run(at); n > 0 {
			got := make([]byte, n)
			m.Read(got, m.from+uint64(at))
			if !bytes.Equal(got, m.content[at:at+n]) {
				return false
			}
			at += n
		}
	}
	return true
}

// Two values share the pools and a Usage, so that memory which is freed while in use shows.
func TestBytesAgreesWithAPlainCopy(t *testing.T) {
	noise := make([]byte, 8*pageSize)
	_, _ = rand.NewChaCha8([32]byte{}).Read(noise) // it does not fail
	var models [2]bytesModel
	for seed := range uint64(150) {
		random := rand.New(rand.NewPCG(seed, 0))
		largest := 1 << (3 + seed%12)
		var held Usage
		for i := range models {
			m := &models[i]
			*m = bytesModel{Bytes: m.Bytes, from: []uint64{0, pageSize - 5, 1<<32 - 100, 1 << 61}[random.IntN(4)]}
			m.Init(&held, m.from)
		}
		for step := range 40 {
			m := &models[random.IntN(2)]
			p := noise[random.IntN(pageSize):][:1+random.IntN(largest)]
			switch random.IntN(5) {
			case 0, 1:
				m.write(m.run(0), p)
			case 2:
				m.write(random.IntN(len(m.content)+largest), p)
			case 3:
				m.release(random.IntN(m.run(0) + 1))
			default:
				m.release(m.run(0))
			}
			require.True(t, m.intact(), "seed %d, step %d", seed, step)
			require.LessOrEqual(t, held.Bytes, len(models[0].content)+len(models[1].content)+4*pageSize, "seed %d, step %d", seed, step)
		}
		for i := range models {
			require.True(t, models[i].intact(), "seed %d", seed)
			models[i].Free()
		}
		require.Zero(t, held, "seed %d", seed)
	}
}

func TestAFewBytesTakeNoPage(t *testing.T) {
	var held Usage
	var b Bytes
	b.Init(&held, 0)
	for off := uint64(0); off < 3*pageSize; off += 10 {
		b.Write(off, make([]byte, 10))
		require.Equal(t, tinySize, held.Total())
		b.Release(off + 10)
	}
}
