package main

import (
	"fmt"
	"io"
	"net"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/crypto"
	"github.com/wiresocket-go/stack/handshake"
)

func newKey(t *testing.T) crypto.PrivateKey {
	key, err := crypto.GenerateKey(nil)
	require.NoError(t, err)
	return key
}

// connect joins a host by a clean cable to a device that answers in capitals.
func connect(t *testing.T) (*host, *device, io.Closer) {
	hostKey, deviceKey := newKey(t), newKey(t)
	d, err := newDevice(deviceKey, hostKey.Public(), strings.ToUpper)
	require.NoError(t, err)
	near, far := net.Pipe()
	t.Cleanup(func() { _ = near.Close() })
	go d.serve(newLine(far))
	return newHost(newLine(near), hostKey, deviceKey.Public()), d, far
}

func requireAnswer(t *testing.T, h *host, question string) {
	t.Helper()
	answer, err := h.ask(question)
	require.NoError(t, err)
	require.Equal(t, strings.ToUpper(question), answer)
}

func TestTheDemoGetsEveryAnswerThroughNoiseAndNewKeys(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var out strings.Builder
		require.NoError(t, run(&out))
		var pump, handshakes, retries int
		for text := range strings.Lines(out.String()) {
			_, err := fmt.Sscanf(text, fmt.Sprint("pump ", pump, " is well (handshakes: %d, retries: %d)"), &handshakes, &retries)
			require.NoError(t, err, text)
			pump++
		}
		assert.Equal(t, 10, pump)
		assert.GreaterOrEqual(t, handshakes, 3)
		assert.Positive(t, retries)
	})
}

func TestKeysAreReplacedWhenTheyAreOld(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		h, _, _ := connect(t)
		for quarter := range 12 {
			requireAnswer(t, h, "well?")
			assert.Equal(t, 1+quarter/4, h.handshakes)
			time.Sleep(rekeyAfter / 4)
		}
		assert.Zero(t, h.retries)
	})
}

func TestTheHostFindsARestartedDevice(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		h, d, _ := connect(t)
		requireAnswer(t, h, "before")
		d.session = nil
		d.newest = time.Time{}
		requireAnswer(t, h, "after")
		assert.Equal(t, 2, h.handshakes)
		assert.Equal(t, forgetAfter, h.now())
	})
}

func TestALateAnswerDoesNotPassForTheNext(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		h, d, _ := connect(t)
		delay := retryAfter * 3 / 2
		d.answer = func(question string) string {
			time.Sleep(delay)
			delay = 0
			return strings.ToUpper(question)
		}
		_, err := h.try("first")
		require.ErrorIs(t, err, errLost)
		requireAnswer(t, h, "second")
	})
}

func TestAStrangerGetsNoAnswer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		h, _, _ := connect(t)
		h.key = newKey(t)
		_, err := h.ask("well?")
		assert.ErrorIs(t, err, errNoAnswer)
		assert.Zero(t, h.handshakes)
	})
}

func TestAPulledCableIsAnError(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		h, _, cable := connect(t)
		requireAnswer(t, h, "before")
		require.NoError(t, cable.Close())
		_, err := h.ask("after")
		assert.ErrorIs(t, err, io.ErrClosedPipe)
	})
}

func TestTheDeviceRefusesAReplayAndAnotherProtocol(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		h, d, _ := connect(t)
		initWith := func(prologue []byte) []byte {
			initiator, err := handshake.NewInitiator(handshake.InitiatorConfig{
				Key: h.key, Peer: h.device, Timestamp: crypto.NewTimestamp(time.Now()), Prologue: prologue,
			})
			require.NoError(t, err)
			return initiator.Init()
		}
		_, err := d.reply(initWith([]byte(handshake.Prologue)))
		assert.ErrorIs(t, err, handshake.ErrForged)

		init := initWith(prologue)
		_, err = d.reply(init)
		require.NoError(t, err)
		_, err = d.reply(init)
		assert.ErrorIs(t, err, handshake.ErrStale)
	})
}
