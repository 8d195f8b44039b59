//go:build interop

package wiresocket_test

import (
	"encoding/binary"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/batchio/simnet"
	"github.com/wiresocket-go/stack/wire"
	"github.com/wiresocket-go/stack/wiresocket"
)

// conversation returns every datagram of a connection's life.
func conversation(t *testing.T, v1 bool) (packets [][]byte) {
	synctest.Test(t, func(t *testing.T) {
		p := setup{link: nearby}.listen(t)
		p.net.SetFilter(func(_ time.Duration, d simnet.Datagram) bool {
			packets = append(packets, slices.Clone(d.Data))
			return true
		})
		client, err := p.clientEnd.Dial(p.ctx, p.listener.URL(), wiresocket.DialConfig{V1Only: v1})
		require.NoError(t, err)
		require.NoError(t, client.Channel(1).Send(p.ctx, wiresocket.Event{Payload: make([]byte, 3000)}))
		require.NoError(t, reliable(client, 2).Send(p.ctx, wiresocket.Event{}))
		time.Sleep(11 * time.Second)
		require.NoError(t, client.Close())
	})
	return packets
}

// writeCapture writes a pcap file of IPv4 datagrams to a port, each cut to snap bytes.
func writeCapture(t *testing.T, packets [][]byte, port uint16, snap int) string {
	const rawIP = 101
	le, be := binary.LittleEndian, binary.BigEndian
	file, err := binary.Append(nil, le, []uint32{0xa1b2c3d4, 2 | 4<<16, 0, 0, 65535, rawIP})
	require.NoError(t, err)
	for i, p := range packets {
		ip := be.AppendUint16([]byte{0x45, 0}, uint16(28+len(p)))
		ip = append(ip, 0, 0, 0, 0, 64, 17, 0, 0, 127, 0, 0, 1, 127, 0, 0, 1)
		ip, err = binary.Append(ip, be, []uint16{50000, port, uint16(8 + len(p)), 0})
		require.NoError(t, err)
		ip = append(ip, p[:min(len(p), snap)]...)
		file, err = binary.Append(file, le, []uint32{uint32(i), 0, uint32(len(ip)), uint32(28 + len(p))})
		require.NoError(t, err)
		file = append(file, ip...)
	}
	path := filepath.Join(t.TempDir(), "capture.pcap")
	require.NoError(t, os.WriteFile(path, file, 0o600))
	return path
}

var dissectedFields = strings.Fields("type sender receiver ephemeral extended static timestamp mac1 mac2 nonce cookie counter ciphertext tag malformed")

// dissect returns the fields that tshark finds in each packet.
func dissect(t *testing.T, capture string, args ...string) (packets []map[string]string) {
	args = append(args, "-n", "-r", capture, "-X", "lua_script:../wireshark/wiresocket.lua", "-T", "fields", "-e", "_ws.lua.error")
	for _, name := range dissectedFields {
		args = append(args, "-e", "wiresocket."+name)
	}
	var stderr strings.Builder
	tshark := exec.CommandContext(t.Context(), "tshark", args...)
	tshark.Stderr = &stderr
	out, err := tshark.Output()
	require.NoError(t, err, stderr.String())
	for line := range strings.Lines(strings.NewReplacer("True", "1", "False", "0").Replace(string(out))) {
		values, fields := strings.Split(strings.TrimRight(line, "\r\n"), "\t"), map[string]string{}
		require.Empty(t, values[0], "the script failed")
		for i, name := range dissectedFields {
			if values[1+i] != "" {
				fields[name] = values[1+i]
			}
		}
		packets = append(packets, fields)
	}
	return packets
}

// parsed returns what package wire reads in a packet, as tshark prints it.
func parsed(packet []byte) map[string]string {
	fields := map[string]string{"type": fmt.Sprint(packet[0])}
	set := func(name, format string, value any) {
		if text := fmt.Sprintf(format, value); text != "" {
			fields[name] = text
		}
	}
	sealed := func(b []byte) {
		set("ciphertext", "%x", b[:len(b)-wire.TagSize])
		set("tag", "%x", b[len(b)-wire.TagSize:])
	}
	const index = "0x%08x"
	if m, err := wire.ParseInit(packet); err == nil {
		set("sender", index, m.Sender)
		set("ephemeral", "%x", m.Ephemeral)
		set("extended", "%d", m.Ephemeral[31]>>7)
		set("static", "%x", m.EncryptedStatic)
		set("timestamp", "%x", m.EncryptedTimestamp)
		set("mac1", "%x", m.MAC1)
		set("mac2", "%x", m.MAC2)
	} else if m, err := wire.ParseResponse(packet); err == nil {
		set("sender", index, m.Sender)
		set("receiver", index, m.Receiver)
		set("ephemeral", "%x", m.Ephemeral)
		set("extended", "%d", min(len(packet)-wire.ResponseSize, 1))
		sealed(m.EncryptedPayload)
		set("mac1", "%x", m.MAC1)
		set("mac2", "%x", m.MAC2)
	} else if m, err := wire.ParseCookieReply(packet); err == nil {
		set("receiver", index, m.Receiver)
		set("nonce", "%x", m.Nonce)
		set("cookie", "%x", m.EncryptedCookie)
	} else if h, err := wire.ParseHeader(packet); err == nil {
		set("receiver", index, h.Receiver)
		set("counter", "%d", h.Counter)
		sealed(packet[wire.HeaderSize:])
	} else {
		return map[string]string{"malformed": "1"}
	}
	return fields
}

func TestTheDissectorAgreesWithPackageWire(t *testing.T) {
	packets := slices.Concat(conversation(t, true), conversation(t, false))
	cookie := wire.CookieReply{Receiver: 0x01020304, Nonce: [24]byte{1, 23: 2}, EncryptedCookie: [32]byte{3, 31: 4}}
	lastCounter := make([]byte, 40)
	wire.Header{Type: wire.TypeData, Receiver: 1<<32 - 1, Counter: 1<<64 - 2}.Put(lastCounter)
	packets = append(packets, cookie.Append(nil), lastCounter, packets[0][:147], []byte{4}, append([]byte{9}, make([]byte, 40)...))

	got, types := dissect(t, writeCapture(t, packets, 9000, 65535)), map[string]bool{}
	require.Len(t, got, len(packets))
	for i, packet := range packets {
		assert.Equal(t, parsed(packet), got[i], "packet %d", i)
		types[got[i]["type"]] = true
	}
	assert.Len(t, types, 8, "seven types, and malformed packets")

	cut := dissect(t, writeCapture(t, packets[:1], 4433, 20), "-d", "udp.port==4433,wiresocket")
	assert.Equal(t, []map[string]string{{"type": "1", "sender": got[0]["sender"]}}, cut, "on another port, with a short snapshot")
}
