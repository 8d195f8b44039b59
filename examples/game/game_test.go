package main

import (
	"net/netip"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/batchio/simnet"
	"github.com/wiresocket-go/stack/wiresocket"
	"github.com/wiresocket-go/stack/wiresocket/ticket"
)

var badLink = simnet.Link{Delay: 30 * time.Millisecond, Jitter: 5 * time.Millisecond, Loss: 0.05}

// A match is a server and its bots, each on a bad link of its own.
type match struct {
	*testing.T
	network    *simnet.Network
	ln         *wiresocket.Listener
	server     *server
	matchmaker *matchmaker
	bots       []*bot
	truth      []board // by tick
}

func newMatch(t *testing.T) *match {
	m := &match{T: t, network: simnet.New(1), truth: []board{{}}}
	var err error
	m.matchmaker, err = newMatchmaker()
	require.NoError(t, err)
	m.ln, err = m.endpoint(100).Listen(serverConfig(ticket.Issuers{m.matchmaker.issuer.Key()}))
	require.NoError(t, err)
	m.server = newServer(m.ln.Inbox())
	return m
}

func (m *match) endpoint(host byte) *wiresocket.Endpoint {
	socket, err := m.network.Listen(netip.AddrPortFrom(netip.AddrFrom4([4]byte{192, 0, 2, host}), 9000))
	require.NoError(m, err)
	e := wiresocket.NewEndpoint(socket)
	m.Cleanup(func() { assert.NoError(m, e.Close()) })
	return e
}

func (m *match) join() (*bot, *simnet.Path) {
	e := m.endpoint(byte(1 + len(m.bots)))
	path := m.network.Connect(e.LocalAddr(), m.ln.Addr(), badLink)
	cfg, err := login(m.matchmaker, m.ln.PublicKey())
	require.NoError(m, err)
	conn, err := e.Dial(m.Context(), m.ln.URL(), cfg)
	require.NoError(m, err)
	b, err := newBot(conn, uint64(len(m.bots)))
	require.NoError(m, err)
	m.bots = append(m.bots, b)
	m.play(time.Second)
	return b, path
}

// play checks in each tick that the server does not wait, and that each bot has a true board
// that is no older than its last.
func (m *match) play(d time.Duration) {
	for range d / tick {
		time.Sleep(tick)
		began := time.Now()
		m.server.step()
		require.Zero(m, time.Since(began), "virtual time passes only while a call waits")
		m.truth = append(m.truth, m.server.board)
		for i, b := range m.bots {
			before := b.history.tick
			require.NoError(m, b.step())
			require.GreaterOrEqual(m, b.history.tick, before)
			if b.history.at(b.history.tick) != m.truth[b.history.tick] {
				m.Fatalf("bot %d has a wrong board for tick %d", i, b.history.tick)
			}
		}
	}
}

// lag is the age of the newest board that b has.
func (m *match) lag(b *bot) time.Duration {
	return time.Duration(m.server.history.tick-b.history.tick) * tick
}

func TestSnapshotsAreSmallAndRepaired(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := newMatch(t)
		m.join()
		m.play(3 * time.Second)
		late, _ := m.join()
		before, snapshots := late.conn.Stats(), late.snapshots
		m.play(3 * time.Second)
		after := late.conn.Stats()

		whole := len(m.server.history.appendSnapshot(nil, 0))
		assert.Less(t, int(after.BytesReceived-before.BytesReceived)/180, whole/4, "bytes in a tick")
		assert.Greater(t, late.snapshots-snapshots, 140, "of 180; of two that arrive in one tick, only the newer is read")
		assert.Positive(t, after.PacketsRepaired)
	})
}

func TestPlayersCatchUpAfterABlackoutOrAStall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := newMatch(t)
		healthy, _ := m.join()
		stalled, _ := m.join()
		cutOff, path := m.join()

		stalled.stalled = true
		path.SetOutage(true)
		m.play(time.Second)
		m.join()
		assert.Less(t, m.lag(healthy), 150*time.Millisecond)
		assert.Greater(t, m.lag(cutOff), memory*tick, "its base is forgotten")

		stalled.stalled = false
		path.SetOutage(false)
		m.play(tick)
		assert.Less(t, m.lag(stalled), 150*time.Millisecond)
		m.play(time.Second)
		assert.Less(t, m.lag(cutOff), 150*time.Millisecond)
		assert.Equal(t, []string{"colour 3 has joined", "colour 4 has joined"}, cutOff.news)
	})
}

func TestABadCommandEndsOnlyItsPlayer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := newMatch(t)
		honest, _ := m.join()
		cheat, _ := m.join()
		m.bots = m.bots[:1]
		require.NoError(t, cheat.commands.TrySend(wiresocket.Event{Payload: []byte("all of them")}))
		m.play(time.Second)
		assert.Equal(t, []string{"colour 1 has joined", "colour 2 has joined", "colour 2 has left"}, honest.news)
		assert.Len(t, m.server.players, 1)
	})
}

func TestTheGameNeverSeesAClientWithoutItsOwnTicket(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := newMatch(t)
		honest, _ := m.join()
		e := m.endpoint(50)
		m.network.Connect(e.LocalAddr(), m.ln.Addr(), badLink)
		other, err := login(m.matchmaker, m.ln.PublicKey())
		require.NoError(t, err)
		colourless, err := m.matchmaker.issuer.Issue(ticket.Ticket{Client: other.Key.Public(), Server: m.ln.PublicKey(), Expiry: time.Now().Add(time.Hour)})
		require.NoError(t, err)

		for want, cfg := range map[string]wiresocket.DialConfig{
			ticket.ErrMissing.Error():     {},
			ticket.ErrWrongClient.Error(): {Hello: other.Hello},
			"the ticket holds no colour":  {Key: other.Key, Hello: colourless},
		} {
			_, err := e.Dial(t.Context(), m.ln.URL(), cfg)
			assert.ErrorContains(t, err, want)
		}
		m.join()
		assert.Equal(t, []string{"colour 1 has joined", "colour 3 has joined"}, honest.news, "colour 2 is in the ticket that was not used")
		assert.Len(t, m.server.players, 2)
	})
}

func FuzzSnapshot(f *testing.F) {
	f.Add([]byte{0, 0, 0, 1, 0, 0, 0, 0, 0xff, 0xff, 7})
	f.Add([]byte{0, 0, 0, 1, 0, 0, 0, 0, 0})
	f.Fuzz(func(t *testing.T, p []byte) {
		var first, second history
		if first.applySnapshot(p) == nil {
			require.NoError(t, second.applySnapshot(first.appendSnapshot(nil, 0)))
			assert.Equal(t, first.at(first.tick), second.at(second.tick))
		}
	})
}
