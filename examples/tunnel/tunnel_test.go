package main

import (
	"bytes"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/batchio/simnet"
	"github.com/wiresocket-go/stack/crypto"
	"github.com/wiresocket-go/stack/handshake"
	"github.com/wiresocket-go/stack/transport"
)

var wall = time.Unix(1_800_000_000, 0)

func peers(t testing.TB) (client, server *peer) {
	client, server, err := newPeers(must(crypto.GenerateKey(nil)), must(crypto.GenerateKey(nil)), must(crypto.GeneratePresharedKey(nil)))
	require.NoError(t, err)
	return client, server
}

// traffic has both ends send every 50 ms for 20 minutes, from the tenth second on.
// It returns the share of payloads that arrived, and how many sessions carried them.
func traffic(t *testing.T, link simnet.Link, seed uint64) (arrived float64, sessions int) {
	client, server := peers(t)
	a, b := netip.MustParseAddrPort("192.0.2.1:1"), netip.MustParseAddrPort("192.0.2.2:2")
	network := simnet.New(seed)
	network.Connect(a, b, link)
	ends := map[netip.AddrPort]*peer{a: client, b: server}

	sent := 0
	payloads := map[string]bool{}
	indices := map[uint32]bool{}
	for now := time.Duration(0); now < 20*time.Minute+time.Second; now += 50 * time.Millisecond {
		if now%time.Second == 0 {
			network.Send(now, a, b, must(client.tick(now, wall.Add(now))))
		}
		if now >= 10*time.Second && now < 20*time.Minute {
			network.Send(now, a, b, must(client.seal(now, []byte("up "+now.String()))))
			network.Send(now, b, a, must(server.seal(now, []byte("down "+now.String()))))
			indices[server.keys.Current().LocalIndex()] = true
			sent += 2
		}
		for d, ok := network.Receive(now); ok; d, ok = network.Receive(now) {
			payload, reply, _ := ends[d.To].receive(now, d.Data)
			if reply != nil {
				network.Send(now, d.To, d.From, reply)
			}
			if len(payload) > 0 {
				require.False(t, payloads[string(payload)], "%s came twice", payload)
				payloads[string(payload)] = true
			}
		}
	}
	return float64(len(payloads)) / float64(sent), len(indices)
}

func TestRekeyingUnderTrafficLosesNothing(t *testing.T) {
	arrived, sessions := traffic(t, simnet.Link{Delay: 200 * time.Millisecond, Jitter: 150 * time.Millisecond, Duplicate: 0.2}, 1)
	assert.EqualValues(t, 1, arrived)
	assert.Equal(t, 7, sessions)
}

func TestALossyLinkCostsOnlyItsLoss(t *testing.T) {
	for seed := range uint64(3) {
		arrived, sessions := traffic(t, simnet.Link{Delay: 30 * time.Millisecond, Loss: 0.2}, seed)
		assert.InDelta(t, 0.8, arrived, 0.01)
		assert.Equal(t, 7, sessions)
	}
}

func TestAWrongPresharedKeyGivesNeitherEndKeys(t *testing.T) {
	client, server := peers(t)
	client.dial.PresharedKey = must(crypto.GeneratePresharedKey(nil))
	_, response, err := server.receive(0, must(client.tick(0, wall)))
	require.NoError(t, err)
	_, _, err = client.receive(0, response)
	assert.ErrorIs(t, err, handshake.ErrForged)
	for _, p := range []*peer{client, server} {
		_, err = p.seal(0, []byte("data"))
		assert.ErrorIs(t, err, transport.ErrNoKeys)
	}
}

func TestTheServerRefusesAReplayAndAStranger(t *testing.T) {
	client, server := peers(t)
	init := must(client.tick(0, wall))
	_, _, err := server.receive(0, init)
	require.NoError(t, err)
	_, _, err = server.receive(0, init)
	assert.ErrorIs(t, err, handshake.ErrStale)

	client.dial.Key = must(crypto.GenerateKey(nil))
	_, reply, err := server.receive(0, must(client.tick(0, wall.Add(time.Second))))
	assert.ErrorIs(t, err, errUnexpected)
	assert.Nil(t, reply)
}

func TestTheDemoChangesKeysThreeTimes(t *testing.T) {
	out, err := os.Create(filepath.Join(t.TempDir(), "out"))
	require.NoError(t, err)
	stdout := os.Stdout
	os.Stdout = out
	main()
	os.Stdout = stdout
	require.NoError(t, out.Close())

	text := string(must(os.ReadFile(out.Name())))
	sessions := map[string]bool{}
	for line := range strings.Lines(text) {
		_, session, _ := strings.Cut(line, " arrived in session ")
		sessions[session] = true
	}
	assert.Len(t, sessions, 4)
	assert.Contains(t, text, "10m0s arrived")
}

func FuzzReceive(f *testing.F) {
	f.Add([]byte{})
	f.Add(bytes.Repeat([]byte{typeData}, headerSize))
	f.Add(bytes.Repeat([]byte{typeData}, 60))
	f.Add(bytes.Repeat([]byte{1}, 148))
	f.Fuzz(func(t *testing.T, datagram []byte) {
		client, server := peers(t)
		must(client.tick(0, wall))
		for _, p := range []*peer{client, server} {
			_, reply, err := p.receive(0, datagram)
			assert.Error(t, err)
			assert.Nil(t, reply)
		}
	})
}
