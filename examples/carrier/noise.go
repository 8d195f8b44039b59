package main

import (
	"bytes"
	"io"
	"math/rand/v2"
)

// noisyPort stands in for a bad cable: it flips a bit in one write of five.
type noisyPort struct {
	io.ReadWriter
	chance *rand.Rand
}

func noisy(port io.ReadWriter, seed uint64) io.ReadWriter {
	return noisyPort{port, rand.New(rand.NewPCG(seed, 0))}
}

func (p noisyPort) Write(b []byte) (int, error) {
	if p.chance.IntN(5) == 0 {
		b = bytes.Clone(b)
		b[p.chance.IntN(len(b))] ^= 1 << p.chance.IntN(8)
	}
	return p.ReadWriter.Write(b)
}
