package batchio

import (
	"encoding/binary"
	"math"
	"net"
	"net/netip"
	"runtime"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/wiresocket-go/stack/batchio/cmsg"
)

func TestOffloadIsUsed(t *testing.T) {
	s := listen(t, loopback, Config{ReadBuffer: 200_000, WriteBuffer: 100_000})
	m := train(s, 100_000, 1232)
	require.NoError(t, s.WriteBatch([]Message{m}))
	expect(t, collect(t, s), m)
	got := s.Stats()
	got.ReadCalls = 0 // the next one may be under way
	assert.Equal(t, Stats{
		GSO: true, GRO: true, ECN: true, ReadBuffer: 200_000, WriteBuffer: 100_000,
		DatagramsSent: 82, DatagramsReceived: 82, BytesSent: 100_000, BytesReceived: 100_000, TrainsSent: 2, TrainsReceived: 2, SendCalls: 1,
	}, got)

	for _, cfg := range []Config{{DisableOffload: true}, {Portable: true}} {
		stats := listen(t, loopback, cfg).Stats()
		assert.False(t, stats.GSO || stats.GRO)
	}
}

func TestBatchesGrowWithTheLoad(t *testing.T) {
	s := listen(t, loopback, Config{})
	require.NoError(t, s.WriteBatch(slices.Repeat([]Message{train(s, 1, 0)}, 40)))
	batches := make(chan int, 40)
	start(t, s, func(msgs []Message) { batches <- len(msgs) })
	for _, want := range []int{2, 4, 16, 16, 2} {
		assert.Equal(t, want, await(t, batches))
	}
}

func TestShortReadParksWithoutAnotherCall(t *testing.T) {
	s := listen(t, loopback, Config{})
	require.NoError(t, s.WriteBatch([]Message{train(s, 1, 0)}))
	b := s.driver.(*batched)
	r := &reader{batched: b, handle: func([]Message) {}}
	require.NoError(t, b.raw.Control(func(fd uintptr) { assert.False(t, r.drain(fd)) }))
	assert.Nil(t, r.in)
	assert.EqualValues(t, 1, s.Stats().DatagramsReceived)
	assert.EqualValues(t, 1, s.Stats().ReadCalls)
}

func TestIdleSocketsHoldNoBuffers(t *testing.T) {
	heap := func() int64 {
		runtime.GC()
		runtime.GC() // the second empties the pools
		var m runtime.MemStats
		runtime.ReadMemStats(&m)
		return int64(m.HeapAlloc)
	}
	const sockets = 200
	before, served := heap(), make(chan struct{})
	for range sockets {
		s := listen(t, loopback, Config{})
		start(t, s, func([]Message) { served <- struct{}{} })
		require.NoError(t, s.WriteBatch([]Message{train(s, 1, 0)}))
		await(t, served)
	}
	assert.Less(t, (heap()-before)/sockets, int64(8<<10))
}

func TestWildcardRepliesFromTheDialledAddress(t *testing.T) { eachMode(t, testWildcardReplies) }

func testWildcardReplies(t *testing.T, cfg Config) {
	only4, err := net.ListenPacket("udp4", ":0")
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, only4.Close()) })
	for server, addresses := range map[*Socket][][2]string{
		listen(t, ":0", cfg): {{loopback, "127.0.0.2"}, {loopback, "127.0.0.3"}, {"[::1]:0", "::1"}},
		wrap(t, only4, cfg):  {{loopback, "127.0.0.2"}},
	} {
		requests := collect(t, server)
		for _, pair := range addresses {
			client := listen(t, pair[0], Config{})
			dialled := netip.AddrPortFrom(netip.MustParseAddr(pair[1]), server.LocalAddr().Port())
			require.NoError(t, client.WriteBatch([]Message{{Data: []byte("ab"), SegmentSize: 1, Addr: dialled}}))
			await(t, requests)
			m := await(t, requests)
			require.Equal(t, Message{Data: []byte("b"), Addr: client.LocalAddr(), Local: dialled.Addr()}, m)

			require.NoError(t, server.WriteBatch([]Message{m, {Data: []byte("bb"), SegmentSize: 1, Addr: m.Addr, Local: m.Local}}))
			n, err := server.TryWriteBatch([]Message{m})
			require.NoError(t, err)
			require.Equal(t, 1, n)
			replies := collect(t, client)
			for range 4 {
				assert.Equal(t, Message{Data: []byte("b"), Addr: dialled}, await(t, replies))
			}
		}
		if !cfg.Portable && !cfg.DisableOffload {
			assert.EqualValues(t, len(addresses), server.Stats().TrainsSent)
		}
	}
}

func TestWrapSetsAndRestoresOptions(t *testing.T) {
	conn, err := net.ListenUDP("udp", nil)
	require.NoError(t, err)
	defer func() { assert.NoError(t, conn.Close()) }()
	raw, err := conn.SyscallConn()
	require.NoError(t, err)
	read := func() (values []int) {
		require.NoError(t, raw.Control(func(fd uintptr) {
			for _, o := range [][2]int{
				{unix.IPPROTO_IP, unix.IP_MTU_DISCOVER}, {unix.IPPROTO_IPV6, unix.IPV6_MTU_DISCOVER},
				{unix.IPPROTO_IPV6, unix.IPV6_RECVPKTINFO}, {unix.SOL_UDP, unix.UDP_GRO},
			} {
				v, err := linux{}.option(fd, o[0], o[1])
				require.NoError(t, err)
				values = append(values, v)
			}
		}))
		return values
	}
	before := read()
	for gro, cfg := range map[int]Config{1: {}, 0: {Portable: true}} {
		s := wrap(t, conn, cfg)
		assert.Equal(t, []int{unix.IP_PMTUDISC_PROBE, unix.IPV6_PMTUDISC_PROBE, 1, gro}, read())
		require.NoError(t, s.Close())
		assert.Equal(t, before, read())
	}
}

func TestReusePort(t *testing.T) {
	address := listen(t, loopback, Config{ReusePort: true}).LocalAddr().String()
	listen(t, address, Config{ReusePort: true})
	_, err := Listen(address, Config{})
	assert.ErrorIs(t, err, unix.EADDRINUSE)
}

func TestProbeUDPRecvBufSize(t *testing.T) {
	assert.Equal(t, 100_000, ProbeUDPRecvBufSize(100_000))
	granted := listen(t, loopback, Config{ReadBuffer: math.MaxInt}).Stats().ReadBuffer
	assert.Greater(t, granted, 100_000)
	assert.Equal(t, granted, ProbeUDPRecvBufSize(math.MaxInt))
}

func TestGROSizeIsACInt(t *testing.T) {
	for _, order := range []interface {
		binary.ByteOrder
		binary.AppendByteOrder
	}{binary.BigEndian, binary.LittleEndian} {
		layout := cmsg.Layout{Word64: cmsg.Native().Word64, BigEndian: order.String() == "BigEndian"}
		control := order.AppendUint32(nil, unix.SizeofCmsghdr+4)
		if layout.Word64 {
			control = order.AppendUint64(nil, unix.SizeofCmsghdr+4)
		}
		for _, v := range []uint32{unix.SOL_UDP, unix.UDP_GRO, 1232} {
			control = order.AppendUint32(control, v)
		}
		m := Message{Data: make([]byte, 3000)}
		for cut := range control {
			parseControl(&m, control[:cut], layout)
			require.Zero(t, m.SegmentSize)
		}
		parseControl(&m, control, layout)
		assert.Equal(t, 1232, m.SegmentSize)
	}
}

func TestZones(t *testing.T) {
	// Linux gives the loopback interface index 1. Nothing is sent to these.
	for given, want := range map[string]string{
		"[fe80::1%lo]:9":       "[fe80::1%lo]:9",
		"[fe80::1%1]:9":        "[fe80::1%lo]:9",
		"[fe80::1%999999]:9":   "[fe80::1%999999]:9",
		"[fe80::1%unknown]:9":  "[fe80::1]:9",
		"[::ffff:127.0.0.1]:9": "127.0.0.1:9",
	} {
		var sa sockaddr
		sa.set(netip.MustParseAddrPort(given))
		assert.Equal(t, want, sa.addrPort().String())
	}

	sent, got := Message{Local: netip.MustParseAddr("fe80::1%lo")}, Message{}
	parseControl(&got, appendControl(make([]byte, 0, sendControlSize), &sent), cmsg.Native())
	assert.Equal(t, sent, got)
}
