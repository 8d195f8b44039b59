package main

import (
	"bytes"
	"io"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/wiresocket"
)

// smallPacket lets a handshake, ACKs and keepalives pass, but no packet that is full of data.
const smallPacket = 400

func TestTimeoutEndsATransferOfWhichOnlySmallPacketsPass(t *testing.T) {
	eachProfile(t, func(t *testing.T, flag string, _ wiresocket.Profile) {
		path := filepath.Join(t.TempDir(), "out")
		receiver := command(t, "receive", "--listen=127.0.0.1:0", "-o", path, flag)
		r := startRelay(t, receiver.url(), 0)
		r.maxSize.Store(smallPacket)
		sender := start(t, bytes.NewReader(noise(1<<20)), nil, "send", r.url, "--timeout=800ms")
		sender.fails(1, "no data has got through for 800ms")
		receiver.fails(1, "sender")
		assert.NoFileExists(t, path)
	})
}

func TestTimeoutEndsAFolderOfWhichOnlySmallPacketsPass(t *testing.T) {
	t.Parallel()
	folder := filepath.Dir(tempFile(t, string(noise(1<<20))))
	receiver := command(t, "receive", "--listen=127.0.0.1:0", "--dir", t.TempDir())
	r := startRelay(t, receiver.url(), 0)
	r.maxSize.Store(smallPacket)
	command(t, "send", r.url, folder, "--timeout=800ms").fails(1, "no data has got through for 800ms")
	receiver.fails(1, "sender")
}

func TestTimeoutEndsABenchOfWhichOnlySmallPacketsPass(t *testing.T) {
	t.Parallel()
	echo := command(t, "echo", "--listen=127.0.0.1:0")
	r := startRelay(t, echo.url(), 0)
	r.maxSize.Store(smallPacket)
	bench := command(t, "bench", r.url, "--duration=10ms", "--timeout=400ms")
	assert.Equal(t, 1, bench.status())
	assert.Contains(t, bench.stderr.String(), "no echo for 400ms")
}

func TestABlockedOutputIsNoStall(t *testing.T) {
	eachProfile(t, func(t *testing.T, flag string, _ wiresocket.Profile) {
		out, in := pipe(t)
		receiver := start(t, nil, in, "receive", "--listen=127.0.0.1:0", "-o", "-", "--timeout=500ms", flag)
		const size = 26 << 20 // more than the receiver's credit
		sender := start(t, bytes.NewReader(make([]byte, size)), nil, "send", receiver.url(), "--timeout=500ms")
		time.Sleep(time.Second)
		go func() { _, _ = io.Copy(io.Discard, out) }()
		sender.succeeds()
		receiver.succeeds()
	})
}

func TestWhatCountsAsAStall(t *testing.T) {
	// A step is one check: r is a resend, h a packet from the peer, and a an acknowledgement of data.
	for name, c := range map[string]struct {
		steps   []string
		stalled bool
	}{
		"lost data":           {[]string{"ha", "rh", "h", "rh", "h"}, true},
		"nothing to send":     {[]string{"rha", "h", "h", "h", "h", "h"}, false},
		"a slow path":         {[]string{"rh", "rh", "rh", "rha", "rh", "rh", "rh"}, false},
		"an outage that ends": {[]string{"rh", "r", "r", "", "h", "ha"}, false},
	} {
		var s stall
		var now wiresocket.Stats
		counters := map[rune]*uint64{'r': &now.PacketsResent, 'h': &now.PacketsReceived, 'a': &now.DataAcked}
		for i, step := range c.steps {
			for _, event := range step {
				*counters[event]++
			}
			require.Equal(t, c.stalled && i == len(c.steps)-1, s.check(now), name)
		}
	}
}
