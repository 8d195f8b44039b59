package session

import "sync"

const (
	// MaxMessage is the size of the largest message.
	MaxMessage = 1<<16 - 1

	blockSize     = 1024 // of a fragment that we send, and of a bit in a q
	messageWindow = 1024 // how far sequence numbers may run ahead of the oldest open one
	maxUnacked    = 1 << 20
	// maxHeld is in blocks. A sender's 1 MiB always fits, though each of its 1024
	// messages may end in a block that is nearly empty.
	maxHeld = 2 << 20 / blockSize
)

// A block is one KiB of a message. Messages are kept in blocks so that memory goes
// only to the parts that have arrived, and so that an idle session holds none.
type block [blockSize]byte

// pool is a typed [sync.Pool]. What it hands out may hold old contents.
type pool[T any] struct{ pool sync.Pool }

func (p *pool[T]) get() *T {
	if v, ok := p.pool.Get().(*T); ok {
		return v
	}
	return new(T)
}

func (p *pool[T]) put(v *T) { p.pool.Put(v) }

var (
	blocks    pool[block]
	outgoings pool[outgoing]
	incomings pool[incoming]
)

// blockCount returns how many fragments a message has: one even if it is empty.
func blockCount(total int) int { return max((total+blockSize-1)/blockSize, 1) }

// blockLen returns how many of a message's bytes lie in block i.
func blockLen(total, i int) int { return min(total-i*blockSize, blockSize) }

// lowBits returns a word with its n lowest bits set, for n up to 64.
func lowBits(n int) uint64 { return 1<<n - 1 }
