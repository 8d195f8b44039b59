package batchio

import (
	"net/netip"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"
)

func TestTryWriteBatchSendsOnEveryPath(t *testing.T) {
	eachMode(t, func(t *testing.T, cfg Config) {
		for _, ends := range [][2]string{{loopback, loopback}, {":0", loopback}, {"[::1]:0", "[::1]:0"}} {
			tx, rx := listen(t, ends[0], cfg), listen(t, ends[1], cfg)
			got := collect(t, rx)
			n, err := tx.TryWriteBatch([]Message{{Data: []byte("aabbc"), SegmentSize: 2, Addr: rx.LocalAddr()}})
			require.NoError(t, err)
			assert.Equal(t, 3, n)
			for _, want := range []string{"aa", "bb", "c"} {
				assert.Equal(t, want, string(await(t, got).Data))
			}
			assert.EqualValues(t, 5, tx.Stats().BytesSent)
			n, err = tx.TryWriteBatch([]Message{{Data: make([]byte, 1<<16), Addr: rx.LocalAddr()}})
			assert.ErrorIs(t, err, ErrTooLarge)
			assert.Equal(t, 1, n)
		}
	})
}

func TestTryWriteBatchStopsAtAFullSendBuffer(t *testing.T) {
	for _, brokenGSO := range []bool{false, true} {
		k := &fakeKernel{refuse: func(_ netip.AddrPort, size int, segmented bool) unix.Errno {
			if segmented && brokenGSO {
				return unix.EIO
			}
			return when(size == 1, unix.EAGAIN)
		}}
		tx, to := k.listen(t), listen(t, loopback, Config{}).LocalAddr()
		n, err := tx.TryWriteBatch([]Message{
			{Data: []byte("aabbc"), SegmentSize: 2, Addr: to}, {Data: []byte("d"), Addr: to}, {Data: []byte("ee"), Addr: to}, {},
		})
		require.NoError(t, err)
		assert.Equal(t, map[bool]int{false: 3, true: 2}[brokenGSO], n)
		assert.EqualValues(t, n, tx.Stats().DatagramsSent)
		assert.Zero(t, tx.Stats().SendErrors)
	}
}
