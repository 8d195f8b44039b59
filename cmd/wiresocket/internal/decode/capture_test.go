package decode

import (
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"encoding/json"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// The captures in testdata are tcpdump's and tshark's. lo.pcap has a ping in v1, one over IPv6 with AES
// and the post-quantum exchange, and a transfer in each profile. The other files have the first ping.
func sample(t testing.TB, name string) []byte {
	b, err := os.ReadFile(filepath.Join("testdata", name))
	require.NoError(t, err)
	return b
}

// decodeAll returns the packets of in. keys may be empty.
func decodeAll(t testing.TB, in, keys []byte) (packets []*Packet, summary Summary, err error) {
	var opts Options
	if len(keys) > 0 {
		opts.Keys, err = ReadKeyLog(bytes.NewReader(keys))
		require.NoError(t, err)
	}
	summary, err = Read(bytes.NewReader(in), opts, func(p *Packet) error {
		packets = append(packets, p)
		return nil
	})
	return packets, summary, err
}

// textOf prints packets without their times and addresses.
func textOf(packets []*Packet) string {
	var lines []string
	for _, p := range packets {
		bare := *p
		bare.Time, bare.From = time.Time{}, netip.AddrPort{}
		lines = append(lines, bare.String())
	}
	return strings.Join(lines, "\n")
}

func TestRealCaptures(t *testing.T) {
	keys := sample(t, "keys.log")
	for name, want := range map[string]Summary{
		"lo.pcap": {Packets: 62, Opened: 54}, "any.pcap": {Packets: 8, Opened: 6},
		"two.pcapng": {Packets: 16, Opened: 12}, "snap.pcap": {Packets: 7, Opened: 4, Problems: 3},
	} {
		var zipped bytes.Buffer
		w := gzip.NewWriter(&zipped)
		_, err := w.Write(sample(t, name))
		require.NoError(t, err)
		require.NoError(t, w.Close())
		for _, in := range [][]byte{sample(t, name), zipped.Bytes()} {
			_, got, err := decodeAll(t, in, keys)
			require.NoError(t, err, name)
			assert.Equal(t, want, got, name)
		}
	}
	packets, _, _ := decodeAll(t, sample(t, "lo.pcap"), keys)
	assert.Contains(t, textOf(packets), "Rebuilt frame_id=1 size=1499\n    Frame channel=5\n    Event type=3 size=1492 data=310a320a")
	_, withoutKeys, _ := decodeAll(t, sample(t, "lo.pcap"), nil)
	assert.Equal(t, Summary{Packets: 62}, withoutKeys, "trains are split all the same")
}

func TestACutOffCaptureGivesItsWholeRecords(t *testing.T) {
	const header, first = 24, 16 + 42 + 148
	whole := sample(t, "lo.pcap")
	for size := 4; size < header+first+100; size++ {
		packets, _, err := decodeAll(t, whole[:size], nil)
		assert.Len(t, packets, size/(header+first))
		if size == header || size == header+first {
			require.NoError(t, err)
		} else {
			require.ErrorContains(t, err, "cut off", size)
		}
	}
	ng := sample(t, "two.pcapng")
	_, _, err := decodeAll(t, ng[:len(ng)-9], nil)
	require.ErrorContains(t, err, "cut off in the middle, after 11 whole records")
}

func TestAPcapngMayNotFillMemory(t *testing.T) {
	ng := sample(t, "two.pcapng")
	section := ng[:binary.LittleEndian.Uint32(ng[4:])]
	hugePacket := "\x01\x00\x00\x00\x14\x00\x00\x00\x01\x00\x00\x00\x00\x00\x00\x00\x14\x00\x00\x00" +
		"\x06\x00\x00\x00\x20\x00\x00\x40" + strings.Repeat("\x00", 12) + "\x00\x00\x00\x40\x00\x00\x00\x40"
	_, _, err := decodeAll(t, slices.Concat(section, []byte(hugePacket), make([]byte, maxBlocks+1<<20)), nil)
	require.ErrorIs(t, err, errLargeBlocks)
}

// bigEndianPcap returns a capture of frames, with nanoseconds.
func bigEndianPcap(link uint32, frames ...[]byte) []byte {
	b, _ := binary.Append(nil, binary.BigEndian, []uint32{0xa1b23c4d, 2<<16 | 4, 0, 0, 65535, link})
	for _, f := range frames {
		b, _ = binary.Append(b, binary.BigEndian, []uint32{1, 2, uint32(len(f)), uint32(len(f))})
		b = append(b, f...)
	}
	return b
}

func udpTo(port byte, payload []byte) []byte {
	return slices.Concat([]byte{0, 1, 0, port, 0, byte(8 + len(payload)), 0, 0}, payload)
}

func ipv4(protocol byte, payload []byte) []byte {
	return slices.Concat([]byte{0x45, 0, 0, byte(20 + len(payload)), 0, 0, 0, 0, 64, protocol, 0, 0, 10, 0, 0, 1, 10, 0, 0, 2}, payload)
}

func ipv6(next byte, payload []byte) []byte {
	return slices.Concat([]byte{0x60, 0, 0, 0, 0, byte(len(payload)), next, 64}, netip.IPv6Loopback().AsSlice(), netip.IPv6Loopback().AsSlice(), payload)
}

var keepalive = append([]byte{6, 0, 0, 0, 1, 0, 0, 0, 7, 0, 0, 0, 0, 0, 0, 0}, "sixteen byte tag"...)

func TestLinkTypes(t *testing.T) {
	udp := udpTo(53, keepalive)
	v4, v6, macs := ipv4(17, udp), ipv6(17, udp), bytes.Repeat([]byte{2}, 12)
	for name, c := range map[string]struct {
		link  uint32
		frame []byte
	}{
		"two VLAN tags":  {1, slices.Concat(macs, []byte{0x88, 0xa8, 0, 1, 0x81, 0, 0, 2, 8, 0}, v4, []byte("FCS!"))},
		"BSD loopback":   {0, slices.Concat([]byte{2, 0, 0, 0}, v4)},
		"macOS loopback": {0, slices.Concat([]byte{30, 0, 0, 0}, v6)},
		"OpenBSD":        {108, slices.Concat([]byte{0, 0, 0, 2}, v4)},
		"raw":            {101, v6},
		"IPv4":           {228, v4},
		"IPv6":           {229, v6},
		"options":        {101, ipv6(60, slices.Concat([]byte{17, 0, 1, 4, 0, 0, 0, 0}, udp))},
		"cooked":         {113, slices.Concat([]byte{0, 0, 3, 4, 0, 6}, make([]byte, 8), []byte{8, 0}, v4)},
	} {
		packets, _, err := decodeAll(t, bigEndianPcap(c.link, c.frame), nil)
		require.NoError(t, err, name)
		require.Equal(t, "1 Keepalive size=32 receiver=00000001 counter=7", textOf(packets), name)
		assert.EqualValues(t, 53, packets[0].To.Port(), name)
		assert.Equal(t, time.Unix(1, 2).UTC(), packets[0].Time, name)
	}
}

func TestTrainsOfHandshakePackets(t *testing.T) {
	response := append([]byte{2, 0, 0, 0}, bytes.Repeat([]byte{4}, 108)...) // its MAC1 ends like the type of Data
	response = append(response, make([]byte, 16)...)
	train := slices.Concat(response, response, keepalive)
	assert.Equal(t, []segment{{response, 128}, {response, 128}, {keepalive, 32}}, splitTrain(segment{train, len(train)}))
}

func TestOtherTrafficIsCounted(t *testing.T) {
	junk := []byte("junk")
	in := bigEndianPcap(101, ipv4(6, keepalive), ipv4(17, udpTo(8, junk)), ipv4(17, udpTo(9, keepalive)), ipv4(17, udpTo(9, junk)))
	packets, summary, err := decodeAll(t, in, nil)
	require.NoError(t, err)
	assert.Equal(t, Summary{Packets: 2, Problems: 1, Skipped: 2}, summary)
	assert.Equal(t, "malformed: the first byte is 106, and packet types are 1 to 7", packets[1].Problem)

	summary, err = Read(bytes.NewReader(in), Options{Port: 8}, func(*Packet) error { return nil })
	require.NoError(t, err)
	assert.Equal(t, Summary{Packets: 1, Problems: 1, Skipped: 3}, summary)
}

// requireSafe checks that a packet prints as ASCII without control characters, and as JSON.
func requireSafe(t *testing.T, p *Packet) {
	require.False(t, strings.ContainsFunc(p.String(), func(r rune) bool { return r != '\n' && (r < ' ' || r > '~') }), p.String())
	_, err := json.Marshal(p)
	require.NoError(t, err)
}

func FuzzRead(f *testing.F) {
	for _, name := range []string{"any.pcap", "snap.pcap", "two.pcapng", "tcpdump-X.txt", "hexdump-C.txt", "python.txt", "xxd-i.txt", "streams.txt"} {
		f.Add(sample(f, name))
	}
	keys := sample(f, "keys.log")
	f.Fuzz(func(t *testing.T, in []byte) {
		packets, summary, _ := decodeAll(t, in, keys)
		require.Len(t, packets, summary.Packets)
		for _, p := range packets {
			requireSafe(t, p)
		}
	})
}
