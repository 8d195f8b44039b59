package decode

import (
	"bytes"
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/crypto"
	"github.com/wiresocket-go/stack/transport"
	"github.com/wiresocket-go/stack/wire"
)

func testSession(key byte, extended bool) transport.Config {
	return transport.Config{SendKey: crypto.Key{key}, RecvKey: crypto.Key{key, 1}, RemoteIndex: 1, LocalIndex: 2, AuthenticateHeader: extended}
}

// sealed returns a session's first packet, as a line of hex.
func sealed(t testing.TB, cfg transport.Config, typ wire.Type, plaintext string) string {
	packet, err := transport.NewSession(cfg).AppendSealed(nil, typ, []byte(plaintext))
	require.NoError(t, err)
	return fmt.Sprintf("%x\n\n", packet)
}

func frameOf(extended bool, frame []byte) (*Packet, error) {
	p, key := new(Packet), &sessionKey{loggedKey: loggedKey{extended: extended}, reverse: new(sessionKey)}
	return p, describeFrame(p, key, frame)
}

var itemSamples = map[string]string{
	"0a 05 07 1b5b324a":       `Event type=7 size=4 data=1b5b324a`,
	"0a 07 07 61 1b5b324a 62": `Event type=7 size=6 data="a\x1b[2Jb"`,
	"30 09":                   "Channel channel=9",
	"3a 02 05 ff":             "Piece offset=5 size=1 data=ff",
	"42 05 07 0a 02 03 01":    "ACK delay_us=7 packets=8-9,4",
	"4a 02 01 02":             "Credit read=1 window=2",
	"50 00":                   "Ping",
	"62 05 09 02 01 6e6f":     `Close cause=refused code=2 redial=true text="no"`,
	"68 00":                   "Rekey",
	"71 0100000000000000":     "Challenge value=0x1",
	"79 0200000000000000":     "Proof value=0x2",
	"8a01 03 010203":          "ECN ect0=1 ect1=2 ce=3",
	"9201 03 0102ff":          "StreamPiece stream=1 offset=2 size=1 data=ff",
	"9a01 03 010203":          "StreamCredit stream=1 read=2 window=3",
	"a201 05 0103040506":      "StreamEnd stream=1 ending=aborted size=4 received=5 code=6",
	"aa01 03 010203":          "StreamTotals opened=1 retired=2 released=3",
	"b201 03 050201":          "Numbered number=2 flags=ordered,receipt event_size=1 offset=0 size=1 data=01",
	"ba01 02 0409":            "Floor number=9 flags=receipt",
	"c201 03 050102":          "Receipts first=5 read=6-7 not_read=5",
	"c801 00":                 "Protected",
	"d201 04 010302ff":        "Repair first=1 mask=0x3 index=2 size=1",
	"d801 04":                 "Repaired packet=4",
	"e201 03 0201ff":          "KeyShare message_size=2 offset=1 size=1 data=ff",
	"ea01 02 0000":            "Hello message_size=0 offset=0 size=0",
	"f001 00":                 "Welcome",
	"10 01":                   "Unknown field=2 wire_type=0 value=1",
	"c03e01 c03e8100":         "Padding size=7",
	"5a 17" + strings.Repeat("ab", 16) + "02 03 0805 50c301": "Attach connection=" + strings.Repeat("ab", 16) +
		" generation=2 known=true persistent=true features=ecn,streams,block_limit,128 packet_size=5",
}

func TestEveryItem(t *testing.T) {
	for in, want := range itemSamples {
		frame, err := parseHex("03 " + in)
		require.NoError(t, err)
		p, err := frameOf(true, frame)
		require.NoError(t, err, want)
		assert.Equal(t, "0 size=0\n    Frame channel=3\n    "+want, p.String())
	}
	for kind := range wire.ItemKind(255) {
		for _, field := range [][]byte{{0, 0}, {1, 0, 0, 0, 0, 0, 0, 0, 0}, {2, 0}} {
			frame := append([]byte{0, byte(kind)<<3 | field[0] | 0x80, byte(kind) >> 4}, field[1:]...)
			if items, _ := wire.ParseItems(nil, frame); len(items) > 0 {
				assert.NotEmpty(t, itemNames[kind], "item %d has no name", kind)
			}
		}
	}
}

func TestProblems(t *testing.T) {
	v1, extended := testSession(1, false), testSession(2, true)
	changed := func(change func(*transport.Config)) string {
		cfg := v1
		change(&cfg)
		return sealed(t, cfg, wire.TypeKeepalive, "")
	}
	keys := extended.AppendKeyLog(v1.AppendKeyLog(nil)) // they share their indexes
	for want, in := range map[string]string{
		"it has 5 bytes, and a HandshakeInit has 148": "0100000000",
		"no session with this receiver index":         changed(func(c *transport.Config) { c.RemoteIndex = 9 }),
		"only with its bytes reversed":                changed(func(c *transport.Config) { c.RemoteIndex = 1 << 24 }),
		"key of the other direction":                  changed(func(c *transport.Config) { c.RemoteIndex = 2 }),
		"with the header as associated data":          changed(func(c *transport.Config) { c.AuthenticateHeader = true }),
		"with AES-256-GCM":                            changed(func(c *transport.Config) { c.Cipher = crypto.AES256GCM }),
		"no logged key":                               changed(func(c *transport.Config) { c.SendKey[5] = 1 }),
		"no channel byte":                             sealed(t, v1, wire.TypeData, ""),
		"field 1 at byte 3 of the frame: event has":   sealed(t, v1, wire.TypeData, "\x05\x10\x01\x0a\x00"),
		"index is not below its count":                sealed(t, v1, wire.TypeFragment, "\x01\x00\x00\x00\x02\x00\x02\x00"),
		"field 17 at byte 1 of the frame: ECN":        sealed(t, extended, wire.TypeData, "\x00\x8a\x01\x01\x00"),
		"type 255":                                    sealed(t, extended, wire.TypeData, "\x00\x0a\x01\xff"),
	} {
		packets, _, err := decodeAll(t, []byte(in), keys)
		require.NoError(t, err)
		assert.Contains(t, packets[0].Problem, want)
	}
}

func TestFragmentsAreJoinedAcrossARekeyOfOneConnection(t *testing.T) {
	var in string
	var keys []byte
	for i, c := range []struct{ name, fragment string }{{"a", "\x00\x00\x02\x00\x05\x0a\x03"}, {"b", "\x01\x00\x02\x00\x01no"}, {"a", "\x01\x00\x02\x00\x01ok"}} {
		cfg := testSession(byte(i+1), true)
		keys = cfg.AppendKeyLog(keys)
		in += sealed(t, cfg, wire.TypeData, "\x00\x5a\x12"+strings.Repeat(c.name, 16)+"\x01\x00")
		in += sealed(t, cfg, wire.TypeFragment, "\x01\x00\x00\x00"+c.fragment)
	}
	packets, _, err := decodeAll(t, []byte(in), keys)
	require.NoError(t, err)
	assert.NotContains(t, textOf(packets[:5]), "Rebuilt")
	assert.Contains(t, textOf(packets[5:]), `Event type=1 size=2 data="ok"`)
	assert.Contains(t, textOf(packets[5:]), "replayed=true", "both packets of a session have counter 0")
}

func TestTheItemsOfAFrameAreBounded(t *testing.T) {
	p, err := frameOf(false, append([]byte{0}, bytes.Repeat([]byte{0x10, 1}, 2*maxItems)...))
	require.ErrorContains(t, err, "only the first")
	assert.Len(t, p.Items, maxItems)
}

// FuzzFrame checks that cutting a frame into fields does not change whether it is malformed.
func FuzzFrame(f *testing.F) {
	for in := range itemSamples {
		frame, _ := parseHex("00" + in)
		f.Add(frame)
	}
	f.Fuzz(func(t *testing.T, frame []byte) {
		frame = frame[:min(len(frame), maxItems)]
		p, err := frameOf(false, frame)
		_, want := wire.ParseFrame(frame)
		require.Equal(t, want == nil, err == nil)
		requireSafe(t, p)

		p, err = frameOf(true, frame)
		if _, want := wire.ParseItems(nil, frame); want != nil {
			require.Error(t, err)
		}
		requireSafe(t, p)
	})
}
