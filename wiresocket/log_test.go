package wiresocket_test

import (
	"context"
	"log/slog"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/wiresocket"
)

// A diary is a slog.Handler that keeps what it is told.
type diary struct {
	slog.Handler
	mu         sync.Mutex
	messages   []string
	attrs      map[string]string // the latest, by "message/key"
	suppressed int
}

func (*diary) Enabled(context.Context, slog.Level) bool { return true }

func (d *diary) Handle(_ context.Context, r slog.Record) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.messages = append(d.messages, r.Message)
	if d.attrs == nil {
		d.attrs = make(map[string]string)
	}
	r.Attrs(func(a slog.Attr) bool {
		d.attrs[r.Message+"/"+a.Key] = a.Value.String()
		if a.Key == "suppressed" {
			d.suppressed += int(a.Value.Int64())
		}
		return true
	})
	return nil
}

func TestTheLoggerHearsOfAConnectionsLife(t *testing.T) {
	var d diary
	setup{link: nearby, client: wiresocket.DialConfig{Logger: slog.New(&d)}}.run(t, func(t *testing.T, p *pair) {
		p.path.SetOutage(true)
		time.AfterFunc(5*time.Second, func() { p.path.SetOutage(false) })
		p.transfer(1, 8)
		require.NoError(t, p.client.Close())
		synctest.Wait()
		// The first packet after the outage is a resend under the old keys or a new handshake, by chance.
		want := []string{"connection opened", "connection interrupted", "connection resumed", "connection closed"}
		if p.client.Stats().Rekeys > 0 {
			want = slices.Insert(want, 2, "connection rekeyed")
			assert.Equal(t, "the server had stopped answering", d.attrs["connection rekeyed/reason"])
		}
		assert.Equal(t, want, d.messages)
		assert.Equal(t, "closed by this end", d.attrs["connection closed/reason"])
	})
}

func TestTheLoggerHearsOfAMove(t *testing.T) {
	var d diary
	setup{link: nearby, server: wiresocket.ServerConfig{Logger: slog.New(&d)}}.run(t, func(t *testing.T, p *pair) {
		p.transfer(1, 8)
		outside := p.moveClient(1, 1)
		p.transfer(1, 8)
		synctest.Wait()
		assert.Equal(t, []string{"connection opened", "peer moved"}, d.messages)
		assert.Equal(t, p.clientEnd.LocalAddr().String(), d.attrs["peer moved/from"])
		assert.Equal(t, outside.String(), d.attrs["peer moved/addr"])
	})
}

func TestTheLoggerHearsWhyAConnectionWasReset(t *testing.T) {
	var d diary
	server := wiresocket.ServerConfig{Key: newKey(t)}
	setup{lan, wiresocket.DialConfig{Persistent: true, Logger: slog.New(&d)}, server}.run(t, func(t *testing.T, p *pair) {
		p.transfer(1, 8)
		p.restart(server)
		require.ErrorIs(t, <-stream(p.ctx, p.client.Channel(5), 1, 8), wiresocket.ErrReset)
		synctest.Wait()
		assert.Equal(t, wiresocket.ErrPeerRestarted.Error(), d.attrs["connection reset/reason"])
	})
}

func TestTheLogsRateIsBoundedAndWhatIsLeftOutIsCounted(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var d diary
		p := setup{server: wiresocket.ServerConfig{Logger: slog.New(&d)}}.listen(t)
		p.dialMany(300) // in no time
		time.Sleep(time.Second)
		p.dialMany(1)
		synctest.Wait()
		assert.Len(t, d.messages, 101)
		assert.Equal(t, 200, d.suppressed)
	})
}
