package batchio

import (
	"net"
	"net/netip"
	"testing"
	"unsafe"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/wiresocket-go/stack/batchio/cmsg"
)

func marked(m Message, ecn ECN) Message {
	m.ECN = ecn
	return m
}

// expectField checks that the datagrams of m are the next to arrive, with this ECN field.
func expectField(t *testing.T, got <-chan Message, m Message, want ECN) {
	t.Helper()
	for d := range m.Datagrams() {
		arrived := await(t, got)
		require.Equal(t, d, arrived.Data)
		require.Equal(t, want, arrived.ECN)
	}
}

func TestTheECNFieldCrossesInEveryFamily(t *testing.T) {
	for _, c := range []struct{ from, to, host string }{
		{loopback, loopback, "127.0.0.1"},
		{"[::1]:0", "[::1]:0", "::1"},
		{":0", ":0", "127.0.0.1"},
		{":0", ":0", "::ffff:127.0.0.1"},
		{":0", ":0", "::1"},
	} {
		for _, cfg := range []Config{{}, {DisableOffload: true}} {
			tx, rx := listen(t, c.from, Config{}), listen(t, c.to, cfg)
			got, host := collect(t, rx), netip.MustParseAddr(c.host)
			var batch []Message
			for _, ecn := range []ECN{ECT0, NotECT, CE, ECT1} {
				for _, size := range []int{100, 5000} {
					m := marked(train(rx, size, 1200), ecn)
					m.Addr = netip.AddrPortFrom(host, m.Addr.Port())
					m.Local = host // so that a train needs all three control messages
					batch = append(batch, m)
				}
			}
			require.NoError(t, tx.WriteBatch(batch))
			for _, m := range batch {
				expectField(t, got, m, m.ECN)
			}
			assert.True(t, tx.Stats().ECN)
			assert.EqualValues(t, 4, tx.Stats().TrainsSent)
		}
	}
}

func TestThePortablePathSendsUnmarked(t *testing.T) {
	tx, rx := listen(t, loopback, Config{Portable: true}), listen(t, loopback, Config{})
	m := marked(train(rx, 3000, 1200), ECT0)
	require.NoError(t, tx.WriteBatch([]Message{m}))
	expectField(t, collect(t, rx), m, NotECT)
	assert.False(t, tx.Stats().ECN)
}

func TestABatchKeepsMarksInTrainsOfTheirOwn(t *testing.T) {
	var b Batch
	for _, ecn := range []ECN{ECT0, ECT0, NotECT, NotECT, NotECT, ECT0} {
		b.AddMarked(len(b.Next(100)), netip.MustParseAddrPort(loopback), netip.Addr{}, ecn)
	}
	var got [][2]int
	for _, m := range b.Messages() {
		got = append(got, [2]int{int(m.ECN), m.count()})
	}
	assert.Equal(t, [][2]int{{int(ECT0), 2}, {int(NotECT), 3}, {int(ECT0), 1}}, got)
}

// markRefusingKernel refuses a call whose first message is marked.
type markRefusingKernel struct{ linux }

func (k markRefusingKernel) send(fd uintptr, hdrs []mmsghdr) (int, unix.Errno) {
	var m Message
	parseControl(&m, unsafe.Slice(hdrs[0].Control, hdrs[0].Controllen), cmsg.Native())
	if m.ECN != NotECT {
		return 0, unix.EINVAL
	}
	return k.linux.send(fd, hdrs[:1])
}

func TestASocketThatRefusesMarksSendsWithoutThem(t *testing.T) {
	rx := listen(t, "[::1]:0", Config{})
	tx := listen(t, "[::1]:0", Config{})
	tx.driver.(*batched).kernel = markRefusingKernel{}
	got, m := collect(t, rx), marked(train(rx, 100_000, 1232), ECT0)
	for range 3 {
		require.NoError(t, tx.WriteBatch([]Message{m}))
		expectField(t, got, m, NotECT)
	}
	stats := tx.Stats()
	assert.False(t, stats.ECN)
	assert.True(t, stats.GSO)
	assert.Zero(t, stats.SendErrors+stats.Fallbacks)
}

func TestOtherRefusalsLeaveMarkingOn(t *testing.T) {
	k := &fakeKernel{refuse: func(_ netip.AddrPort, size int, _ bool) unix.Errno { return when(size > 1200, unix.EINVAL) }}
	s := k.listen(t)
	m := marked(train(s, 3000, 1200), ECT0)
	require.NoError(t, s.WriteBatch([]Message{m}))
	expectField(t, collect(t, s), m, ECT0)
	assert.False(t, s.Stats().GSO)

	m.Addr = netip.MustParseAddrPort(loopback)
	require.ErrorIs(t, s.WriteBatch([]Message{m}), unix.EINVAL)
	assert.True(t, s.Stats().ECN)
}

func TestMarkingKeepsABorrowedSocketsTrafficClass(t *testing.T) {
	const expedited = 0xb8
	udp, rx := listenUDP(t), listen(t, loopback, Config{})
	raw, err := udp.SyscallConn()
	require.NoError(t, err)
	require.NoError(t, raw.Control(func(fd uintptr) {
		assert.NoError(t, unix.SetsockoptInt(int(fd), unix.IPPROTO_IP, unix.IP_TOS, expedited))
	}))
	require.NoError(t, wrap(t, udp, Config{}).WriteBatch([]Message{marked(train(rx, 10, 0), ECT0)}))

	control := make([]byte, readControlSize)
	_, n, _, _, err := rx.conn.(*net.UDPConn).ReadMsgUDPAddrPort(make([]byte, 10), control)
	require.NoError(t, err)
	msgs, err := unix.ParseSocketControlMessage(control[:n])
	require.NoError(t, err)
	require.Len(t, msgs, 1)
	assert.Equal(t, []byte{expedited | byte(ECT0)}, msgs[0].Data)
}
