package batchio

import (
	"bytes"
	"math"
	"net/netip"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

var (
	peerA = netip.MustParseAddrPort("127.0.0.1:1")
	peerB = netip.MustParseAddrPort("127.0.0.1:2")
)

func TestDatagrams(t *testing.T) {
	for _, c := range []struct {
		size, segment int
		want          []int
	}{
		{0, 0, []int{0}}, {0, 4, []int{0}}, {9, 0, []int{9}}, {9, -1, []int{9}}, {9, 9, []int{9}},
		{9, math.MaxInt, []int{9}}, {9, 3, []int{3, 3, 3}}, {9, 4, []int{4, 4, 1}},
	} {
		m := Message{Data: make([]byte, c.size, 20), SegmentSize: c.segment}
		assert.Equal(t, c.want, sizes(m), "%+v", c)
		assert.Equal(t, len(c.want), m.count(), "%+v", c)
		for d := range m.Datagrams() {
			assert.Equal(t, len(d), cap(d), "an append must not reach the next datagram")
			break
		}
	}
}

func TestBatchJoinsTrains(t *testing.T) {
	repeat := func(size, n int) []int { return slices.Repeat([]int{size}, n) }
	for name, want := range map[string][][]int{
		"only the last is shorter": {{9, 9, 4}, {4, 4}, {9, 1}, {1}},
		"empty datagrams":          {{0}, {0}, {9}, {0}},
		"64 segments":              {repeat(10, 64), {10}},
		"65,507 bytes":             {append(repeat(1232, 53), 211), repeat(1232, 53), {212}},
	} {
		t.Run(name, func(t *testing.T) {
			var b Batch
			var all, joined []byte
			for i, size := range slices.Concat(want...) {
				data := bytes.Repeat([]byte{byte(i)}, size)
				b.Add(copy(b.Next(1500), data), peerA, netip.Addr{})
				all = append(all, data...)
			}
			var got [][]int
			for _, m := range b.Messages() {
				got, joined = append(got, sizes(m)), append(joined, m.Data...)
			}
			assert.Equal(t, want, got)
			assert.Equal(t, all, joined)
			assert.Equal(t, len(all), b.Len())
		})
	}
}

func TestBatchKeepsAddressesApart(t *testing.T) {
	want := []Message{
		{Data: []byte{7}, Addr: peerA}, {Data: []byte{7}, Addr: peerB}, {Data: []byte{7}, Addr: peerB, Local: peerA.Addr()},
	}
	var b Batch
	for _, m := range want {
		b.Add(copy(b.Next(1), m.Data), m.Addr, m.Local)
	}
	assert.Equal(t, want, b.Messages())
}

func TestBatchFillsAndIsReusedWithoutAllocating(t *testing.T) {
	var b Batch
	require.Nil(t, b.Next(math.MaxInt))
	added, read := 0, 0
	assert.Zero(t, testing.AllocsPerRun(10, func() {
		b.Reset()
		for added = 0; b.Next(1232) != nil; added++ {
			b.Add(1232, peerA, netip.Addr{})
		}
		read = 0
		for _, m := range b.Messages() {
			for range m.Datagrams() {
				read++
			}
		}
	}))
	assert.Equal(t, []int{4 * 53, 4 * 53, 4}, []int{added, read, len(b.Messages())})
}

func TestADatagramAfterEndTrainBeginsANewMessage(t *testing.T) {
	var b Batch
	add := func(size int) { b.Add(len(b.Next(size)), netip.MustParseAddrPort("192.0.2.1:1"), netip.Addr{}) }
	for range 2 {
		add(100)
		add(100)
		b.EndTrain()
		add(50)
		add(50)
		require.Len(t, b.Messages(), 2)
		require.Len(t, b.Messages()[1].Data, 100)
		b.Reset()
	}
}
