package main

import (
	"bytes"
	"go/build"
	"io"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/reliability"
)

func randomFile(size int) []byte {
	file := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(file)
	return file
}

// copyOver checks that file arrives whole, and returns the simulated time that it took.
func copyOver(t *testing.T, file []byte, loss float64, seed uint64) time.Duration {
	var out bytes.Buffer
	took, err := transfer(newSender(file), newReceiver(&out), newLink(loss, seed), newLink(loss, ^seed))
	require.NoError(t, err, "%d bytes, loss %v, seed %d", len(file), loss, seed)
	require.True(t, bytes.Equal(file, out.Bytes()), "%d bytes, loss %v, seed %d", len(file), loss, seed)
	return took
}

func TestAFileArrivesWhole(t *testing.T) {
	for _, size := range []int{0, 1, chunkSize, chunkSize + 1, 2*window*chunkSize + 7} {
		file := randomFile(size)
		for _, loss := range []float64{0, 0.05, 0.2} {
			for seed := range uint64(5) {
				copyOver(t, file, loss, seed)
			}
		}
	}
}

func TestRandomLossLeavesMostOfTheLinksRate(t *testing.T) {
	const size = 4 << 20
	assert.Less(t, copyOver(t, randomFile(size), 0.05, 1), size*linkByteTime*3/2)
}

func TestADeadLinkIsGivenUp(t *testing.T) {
	_, err := transfer(newSender(randomFile(5000)), newReceiver(io.Discard), newLink(1, 1), newLink(1, 2))
	assert.ErrorIs(t, err, errNoAnswer)
}

func TestAFailedWriteEndsTheTransfer(t *testing.T) {
	_, closed := io.Pipe()
	require.NoError(t, closed.Close())
	_, err := transfer(newSender(randomFile(5000)), newReceiver(closed), newLink(0, 1), newLink(0, 2))
	assert.ErrorIs(t, err, io.ErrClosedPipe)
}

func TestBadDataIsNotAcknowledged(t *testing.T) {
	r := newReceiver(io.Discard)
	for _, b := range [][]byte{{1, 2, 3}, encodeData(0, 0, make([]byte, chunkSize+1)), encodeData(0, window, nil)} {
		require.NoError(t, r.receive(0, b))
		assert.Nil(t, r.pull(time.Second))
	}
	require.NoError(t, r.receive(time.Second, encodeData(0, window-1, nil)))
	assert.NotNil(t, r.pull(2*time.Second))
}

func TestAnAckCountsOnlyForPacketsThatWereSent(t *testing.T) {
	s := newSender(randomFile(100 * chunkSize))
	sent := len(s.pull(0))
	require.Equal(t, 32, sent)
	s.receive(time.Millisecond, []byte{1, 2, 3})
	assert.Zero(t, s.chunks.Base())
	s.receive(time.Millisecond, encodeAck([]reliability.Range{{Start: 9, End: 2}, {End: math.MaxUint32}}, 0))
	assert.EqualValues(t, sent, s.chunks.Base())
}

func TestItImportsOneLayer(t *testing.T) {
	pkg, err := build.ImportDir(".", 0)
	require.NoError(t, err)
	outside := slices.DeleteFunc(pkg.Imports, func(path string) bool { return !strings.Contains(path, ".") })
	assert.Equal(t, []string{"github.com/wiresocket-go/stack/reliability"}, outside)
}
