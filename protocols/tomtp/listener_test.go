package tomtp_test

import (
	"log/slog"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/batchio/simnet"
	"github.com/wiresocket-go/stack/protocols/tomtp"
	"github.com/wiresocket-go/stack/protocols/tomtp/codec"
)

// loseData lets only the handshake's two packets through.
func (w *world) loseData() {
	w.network.SetFilter(func(_ time.Duration, d simnet.Datagram) bool { return codec.Type(d.Data[1]) < codec.Data0 })
}

func TestShutdownDoesNotWaitForAnUnconfirmedConnection(t *testing.T) {
	inWorld(t, tomtp.ServerConfig{}, func(w *world) {
		w.loseData()
		_, err := w.dial(tomtp.DialConfig{ServerKey: w.listener.PublicKey(), EarlyData: []byte("a replay, perhaps")})
		require.NoError(w, err)
		start := time.Now()
		assert.NoError(w, w.listener.Shutdown(w.Context()))
		assert.Zero(w, time.Since(start))
	})
}

func TestAConnectionThatIsTurnedAwayHasNothingAcknowledged(t *testing.T) {
	inWorld(t, tomtp.ServerConfig{}, func(w *world) {
		w.loseData()
		client, err := w.dial(tomtp.DialConfig{})
		require.NoError(w, err)
		time.Sleep(rtt)
		w.listener.StopAccepting()
		w.network.SetFilter(nil)
		write(w, open(w, client, 0), []byte("nobody will read this"))
		err = client.Close()
		assert.ErrorIs(w, err, tomtp.ErrUndelivered)
		assert.ErrorIs(w, err, tomtp.ErrClosedByPeer)
		_, err = w.listener.Accept(w.Context())
		assert.ErrorIs(w, err, net.ErrClosed)
	})
}

func TestLoggerHearsWhyAConnectionEnded(t *testing.T) {
	var logs [2]strings.Builder
	logger := func(i int) *slog.Logger {
		return slog.New(slog.NewTextHandler(&logs[i], &slog.HandlerOptions{Level: slog.LevelDebug}))
	}
	inWorld(t, tomtp.ServerConfig{Logger: logger(0)}, func(w *world) {
		client, _ := w.connect(tomtp.DialConfig{Logger: logger(1)})
		require.NoError(w, client.Close())
	})
	assert.Contains(t, logs[0].String(), tomtp.ErrClosedByPeer.Error())
	assert.Contains(t, logs[1].String(), tomtp.ErrClosed.Error())
}
