package drive_test

import (
	"net/netip"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/batchio"
	"github.com/wiresocket-go/stack/batchio/drive"
	"github.com/wiresocket-go/stack/batchio/simnet"
)

// recordingConn keeps the bytes that it receives, and counts its wake-ups and pulls.
type recordingConn struct {
	pump         drive.Pump
	got          []byte
	from         netip.AddrPort
	wakes, pulls int
}

func (c *recordingConn) Pump() *drive.Pump       { return &c.pump }
func (c *recordingConn) Wake()                   { c.wakes++ }
func (c *recordingConn) Deadline() time.Duration { return drive.Never }

func (c *recordingConn) Receive(_ time.Duration, datagram *batchio.Message) {
	c.got = append(c.got, datagram.Data...)
	c.from = datagram.Addr
}

func (c *recordingConn) Pull(time.Duration, *batchio.Batch) bool {
	c.pulls++
	return false
}

// firstByteRouter routes by a datagram's first byte, and strips it.
type firstByteRouter struct {
	conns  drive.Table[byte, *recordingConn]
	closed bool
}

func (r *firstByteRouter) Closed() { r.closed = true }

func (r *firstByteRouter) Route(datagram *batchio.Message, _ drive.Receiver) drive.Receiver {
	c, ok := r.conns.Load(datagram.Data[0])
	if !ok {
		return nil
	}
	datagram.Data = datagram.Data[1:]
	return c
}

func (r *firstByteRouter) add(id byte, socket batchio.Conn) *recordingConn {
	c := new(recordingConn)
	c.pump.Init(c, socket, drive.NewClock())
	r.conns.Store(id, c)
	return c
}

func TestDemuxRunsEachConnectionOnceForABatch(t *testing.T) {
	socket, peer, _ := simnet.New(1).Pair(simnet.Link{})
	router := new(firstByteRouter)
	a, b := router.add('a', socket), router.add('b', socket)
	handler := drive.Demux(router)
	batch := []batchio.Message{
		{Data: []byte("a1b2?3a4"), SegmentSize: 2, Addr: peer.LocalAddr()},
		{Data: []byte("b56"), Addr: peer.LocalAddr()},
	}
	handler.Receive(batch)
	assert.Equal(t, "14", string(a.got))
	assert.Equal(t, "256", string(b.got))
	assert.Equal(t, peer.LocalAddr(), a.from)
	assert.Equal(t, []int{1, 1, 1, 1}, []int{a.wakes, a.pulls, b.wakes, b.pulls})

	handler.Receive(batch[1:])
	assert.Equal(t, []int{1, 1, 2, 2}, []int{a.wakes, a.pulls, b.wakes, b.pulls})
}

func TestDispatchEndsAfterTellingItsHandlerOfTheClose(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		socket, peer, _ := simnet.New(1).Pair(simnet.Link{})
		router := new(firstByteRouter)
		a := router.add('a', socket)
		done := drive.Dispatch(socket, drive.Demux(router))
		require.NoError(t, peer.WriteBatch([]batchio.Message{{Data: []byte("a1"), Addr: socket.LocalAddr()}}))
		time.Sleep(time.Second)
		require.NoError(t, socket.Close())
		<-done
		assert.Equal(t, "1", string(a.got))
		assert.True(t, router.closed)
	})
}
