package durable

import (
	"bytes"
	"math"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/protocols/dilation/link"
)

func TestBufferIsAQueue(t *testing.T) {
	source := rand.NewChaCha8([32]byte{})
	var b Buffer
	var model bytes.Buffer
	for random := rand.New(source); model.Cap() < 1<<19; {
		p := make([]byte, random.IntN(40_000))
		_, _ = source.Read(p)
		b.Put(p)
		model.Write(p)
		p = make([]byte, random.IntN(39_000))
		require.True(t, bytes.Equal(model.Next(len(p)), p[:b.Take(p)]))
		require.Equal(t, model.Len(), b.Len())
	}
}

// After a reconnection, an ACK can retire a record that is being encrypted again.
func TestALentRecordIsNotReused(t *testing.T) {
	var o Outbox
	push := func(fill byte) {
		require.NoError(t, o.Push(link.Record{Type: link.Data, Payload: bytes.Repeat([]byte{fill}, link.MaxPayload)}))
	}
	push(1)
	o.Pull(nil)
	o.Return()
	o.Rewind()
	lent := o.Pull(nil)[0]
	require.NoError(t, o.Ack(0))
	assert.Zero(t, o.Size())
	push(2)
	assert.EqualValues(t, 1, lent[headerSize])
}

func TestSequenceNumbersDoNotWrap(t *testing.T) {
	o := Outbox{first: math.MaxUint32}
	require.NoError(t, o.Push(link.Record{Type: link.Close}))
	assert.Error(t, o.Push(link.Record{Type: link.Close}))
}

func TestPongsAreBounded(t *testing.T) {
	var p Pinger
	for id := range uint32(1000) {
		p.Answer(id)
	}
	assert.Len(t, p.Pull(nil), maxQueued)
}

func TestARecordCostsLittleMoreThanItsBytes(t *testing.T) {
	for _, size := range []int{1000, 32 << 10, 33_000, 50_000, link.MaxPayload} {
		var o Outbox
		require.NoError(t, o.Push(link.Record{Type: link.Data, Payload: make([]byte, size)}))
		assert.InEpsilon(t, size, o.Size(), 0.26)
	}
}

func TestAFewBytesTakeNoChunk(t *testing.T) {
	var b Buffer
	b.Put([]byte("few"))
	assert.Nil(t, b.head)
	b.Put(make([]byte, 20_000))
	b.Put([]byte("more"))
	got := make([]byte, 30_000)
	got = got[:b.Take(got)]
	assert.Equal(t, "few"+string(make([]byte, 20_000))+"more", string(got))
	assert.Equal(t, Buffer{}, b)
}
