package dilation

import (
	"io"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/protocols/dilation/link"
)

func TestDuplicatesAreAcknowledgedAndDropped(t *testing.T) {
	w, p := withScriptedPeer(t, Config{})
	p.connect()
	p.send(opening(2, 0))
	assert.EqualValues(t, 0, p.next(link.Ack).Seq)
	p.send(data(2, 1, "once"))
	assert.EqualValues(t, 1, p.next(link.Ack).Seq)
	p.send(data(2, 1, "once"))
	assert.EqualValues(t, 1, p.next(link.Ack).Seq)
	// So are a second OPEN, and records for a subchannel that is not open.
	p.send(opening(2, 2), data(8, 3, "?"), link.Record{Type: link.Close, Subchannel: 8, Seq: 4}, data(2, 5, "!"))
	expect(t, accept(t, w), "once!")
	until(t, w, func() bool { return len(w.subchannels) == 1 && w.unread == 0 })
}

func TestOnlyUnacknowledgedRecordsAreSentAgain(t *testing.T) {
	w, p := withScriptedPeer(t, Config{})
	p.connect()
	s := dial(t, w)
	write(t, s, "first")
	write(t, s, "second")
	p.send(link.Record{Type: link.Ack, Seq: p.next(link.Data).Seq}, link.Record{Type: link.Ping, Seq: 77})
	assert.EqualValues(t, 77, p.next(link.Pong).Seq)
	require.NoError(t, p.conn.Close())
	p.connect()
	assert.Equal(t, data(1, 2, "second"), p.next(link.Data))
}

func TestALongRecordResumesAfterACut(t *testing.T) {
	w, p := withScriptedPeer(t, Config{})
	p.connect()
	long := data(2, 1, string(period))
	write(t, p.conn, string(p.seal(opening(2, 0), long)[:200_000]))
	s := accept(t, w)
	expect(t, s, string(period[:100_000]))
	require.NoError(t, p.conn.Close())
	p.connect()
	p.send(opening(2, 0), long, link.Record{Type: link.Close, Subchannel: 2, Seq: 2})
	expect(t, s, string(period[100_000:]))
	expectEOF(t, s)
}

func TestDamageEndsOnlyTheConnection(t *testing.T) {
	for name, damage := range map[string]func(*scriptedPeer) []byte{
		"a bad tag":       func(p *scriptedPeer) []byte { b := p.seal(opening(2, 0)); b[len(b)-1]++; return b },
		"an unknown type": func(p *scriptedPeer) []byte { return p.seal(link.Record{Type: 7}) },
		"a second KCM":    func(p *scriptedPeer) []byte { return p.seal(link.Record{Type: link.KCM}) },
		"an empty frame":  func(*scriptedPeer) []byte { return make([]byte, 4) },
	} {
		t.Run(name, func(t *testing.T) {
			w, p := withScriptedPeer(t, Config{})
			p.connect()
			write(t, p.conn, string(damage(p)))
			p.connect()
			p.send(opening(2, 0), data(2, 1, "fine"))
			expect(t, accept(t, w), "fine")
		})
	}
}

func TestImpossibleRecordsEndTheWormhole(t *testing.T) {
	for want, r := range map[string]link.Record{
		"while waiting for 0": opening(2, 1),
		"never sent":          {Type: link.Ack},
		"ours to open":        opening(1, 0),
		"MaxRecordSize":       data(2, 0, strings.Repeat("x", 100_001)),
	} {
		t.Run(want, func(t *testing.T) {
			w, p := withScriptedPeer(t, Config{MaxRecordSize: 100_000})
			p.connect()
			_, _ = p.conn.Write(p.seal(r)) // it may hang up first
			err := ended(t, w)
			assert.ErrorIs(t, err, ErrProtocol)
			assert.ErrorContains(t, err, want)
		})
	}
}

func TestAStrayCallerDoesNotSpoilTheRace(t *testing.T) {
	w, p := withScriptedPeer(t, Config{})
	addr := <-p.hints
	silent, browser := dialTCP(t, addr), dialTCP(t, addr)
	write(t, browser, "GET / HTTP/1.1\r\nHost: localhost\r\nAccept: */*\r\n\r\n")
	_, _ = io.Copy(io.Discard, browser) // returns when it is dropped
	p.hints <- addr
	p.connect()
	require.NoError(t, w.Wait(t.Context()))
	_, _ = io.Copy(io.Discard, silent) // a loser is dropped too
}

func TestASenderWithoutAWindowIsHeldByTCP(t *testing.T) {
	w, p := withScriptedPeer(t, Config{Window: minWindow})
	p.connect()
	p.flood()
	s := accept(t, w)
	for range 20 {
		until(t, w, func() bool { return w.current().paused && w.full() })
		assert.LessOrEqual(t, w.Stats().Unread, 2*minWindow+link.MaxPayload)
		expect(t, s, string(period[:link.MaxPayload]))
	}
}

func TestSubchannelsThatNobodyAcceptsAreHeldByTCP(t *testing.T) {
	w, p := withScriptedPeer(t, Config{Window: minWindow})
	p.connect()
	const most = 2 * minWindow / backlogCost
	for seq := range uint32(most + 10) {
		p.send(opening(2*seq+2, seq))
	}
	until(t, w, func() bool { return w.current().paused && len(w.backlog) <= most })
	for range most + 10 {
		accept(t, w)
	}
}

func TestRefusalsDoNotPileUp(t *testing.T) {
	w, p := withScriptedPeer(t, Config{Window: minWindow})
	p.connect()
	require.NoError(t, w.Listener().Close())
	var err error
	for seq := uint32(0); err == nil && seq < 100_000; seq++ {
		_, err = p.conn.Write(p.seal(opening(2*seq+2, seq)))
	}
	assert.ErrorIs(t, ended(t, w), ErrProtocol)
	assert.Less(t, w.Stats().Unacked, 4*minWindow)
}
