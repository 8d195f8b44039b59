package fec

// An Encoder makes the repair symbols for one block of packets after another. The zero value is
// ready. It keeps its memory from block to block, and serves one goroutine at a time.
type Encoder struct {
	shards  shards
	packets int
	size    int // of the longest shard
}

// Add copies a packet into the block.
func (e *Encoder) Add(packet []byte) error {
	if e.packets == MaxPackets || len(packet) > MaxPacketSize {
		return ErrTooLarge
	}
	e.shards.resize(e.packets + 1)
	e.shards[e.packets] = frame(e.shards[e.packets], packet)
	e.packets++
	e.size = max(e.size, Overhead+len(packet))
	return nil
}

// Len returns how many packets the block has.
func (e *Encoder) Len() int { return e.packets }

// Finish returns n symbols for the block, by their index, and begins the next block. They are
// valid until the next Add. An empty block has none.
func (e *Encoder) Finish(n int) ([][]byte, error) {
	if n > MaxSymbols {
		return nil, ErrTooLarge
	}
	packets, size := e.packets, e.size
	e.packets = 0
	e.size = 0
	if packets == 0 || n <= 0 {
		return nil, nil
	}
	code, err := codeFor(packets, n)
	if err != nil {
		return nil, err
	}
	e.shards.resize(packets + n)
	for i, shard := range e.shards {
		if i >= packets {
			shard = shard[:0]
		}
		e.shards[i] = pad(shard, size)
	}
	if err := code.Encode(e.shards); err != nil {
		return nil, err
	}
	return e.shards[packets:], nil
}

// Held returns the bytes of memory that e keeps.
func (e *Encoder) Held() int { return e.shards.held() }
