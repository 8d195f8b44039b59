package drive

import (
	"bytes"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestAQueueThatNeverEmptiesKeepsOrderAndStaysSmall(t *testing.T) {
	item := func(n int) []byte { return bytes.Repeat([]byte{byte(n)}, n%100) }
	random := rand.New(rand.NewPCG(1, 2))
	var q Queue[int]
	for pushed, dropped, size := 0, 0, 0; pushed < 5000; {
		if q.Len() < 2 || q.Len() < 20 && random.IntN(2) == 0 {
			q.Push(pushed, item(pushed))
			pushed, size = pushed+1, size+pushed%100
		} else {
			label, b := q.Peek()
			require.Equal(t, dropped, label)
			require.Equal(t, string(item(dropped)), string(b))
			q.Drop()
			dropped, size = dropped+1, size-dropped%100
		}
		require.Equal(t, [2]int{pushed - dropped, size}, [2]int{q.Len(), q.Size()})
	}
	assert.Less(t, cap(q.data), 8<<10)
}

func TestAQueueGivesBackTheMemoryOfABacklog(t *testing.T) {
	var q Queue[int]
	pass := func(b []byte) { q.Push(0, b); q.Drop() }
	large := make([]byte, 2*keptBytes)
	assert.Zero(t, testing.AllocsPerRun(2, func() { pass(large) }), "not while it is in use")
	pass(large[:1])
	assert.Zero(t, cap(q.data))
}
