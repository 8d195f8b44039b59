package wiresocket_test

import (
	"net/netip"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/batchio/simnet"
	"github.com/wiresocket-go/stack/wiresocket"
)

// This file tests that a connection outlives its sessions, its address and outages.

var wan = simnet.Link{Delay: 25 * time.Millisecond, Rate: 20 * simnet.Mbit, Queue: 50 * time.Millisecond}

func (p *pair) moveClient(host byte, port uint16) netip.AddrPort {
	outside := netip.AddrPortFrom(netip.AddrFrom4([4]byte{198, 51, 100, host}), port)
	p.net.Rebind(p.clientEnd.LocalAddr(), outside)
	return outside
}

func TestRekeyingCostsNoLossAndNoPause(t *testing.T) {
	var took []time.Duration
	for _, s := range []setup{
		{link: wan},
		{link: wan, client: wiresocket.DialConfig{RekeyAfterTime: 200 * time.Millisecond}},
		{link: wan, server: wiresocket.ServerConfig{RekeyAfterTime: 200 * time.Millisecond}},
	} {
		s.run(t, func(t *testing.T, p *pair) {
			start := time.Now()
			p.transfer(1000, 10_000)
			took = append(took, time.Since(start))
			if len(took) > 1 {
				assert.Greater(t, p.client.Stats().Rekeys, uint64(8))
				assert.Equal(t, p.client.Stats().Rekeys+1, p.listener.Stats().Handshakes)
			}
			assert.Zero(t, p.listener.Stats().UnknownSession, "old keys stay for as long as they are needed")
			assert.InEpsilon(t, took[0], took[len(took)-1], 0.03)
			assert.Equal(t, 1, p.listener.Stats().Conns)
		})
	}
}

func TestATransferCrossesLossRekeysMovesAndAnOutageAtOnce(t *testing.T) {
	link := wan
	link.Loss, link.Duplicate, link.Jitter = 0.05, 0.02, 5*time.Millisecond
	setup{link: link, client: wiresocket.DialConfig{RekeyAfterTime: 200 * time.Millisecond}}.run(t, func(t *testing.T, p *pair) {
		faults := make(chan struct{})
		go func() {
			defer close(faults)
			for second := range uint16(15) {
				time.Sleep(time.Second)
				p.moveClient(1, 1000+second)
				p.path.SetOutage(second >= 2 && second < 12)
			}
		}()
		p.transfer(1500, 10_000)
		<-faults
		assert.Equal(t, wiresocket.Status{Interruptions: 1, Resumes: 1}, p.client.Status())
		assert.Greater(t, p.server.Stats().Moves, uint64(3))
	})
}

func TestANewAddressGetsThreeTimesItsBytesUntilItAnswers(t *testing.T) {
	setup{link: wan}.bothProfiles(t, func(t *testing.T, p *pair) {
		done := stream(p.ctx, reliable(p.server, 5), 300, 10_000)
		time.Sleep(300 * time.Millisecond)
		// One packet comes from the new address, and then no more, as if it were forged.
		var from, to int
		home, outside := p.server.RemoteAddr(), p.moveClient(2, 2000)
		p.net.SetFilter(func(_ time.Duration, d simnet.Datagram) bool {
			switch {
			case d.To == outside:
				to += len(d.Data)
			case d.To == p.listener.Addr() && from == 0:
				from = len(d.Data)
				return true
			}
			return false
		})
		require.NoError(t, p.client.Channel(1).TrySend(wiresocket.Event{Payload: make([]byte, 100)}))
		time.Sleep(200 * time.Millisecond)
		require.Equal(t, outside, p.server.RemoteAddr())
		time.Sleep(20 * time.Second)
		p.net.SetFilter(nil)
		require.Equal(t, home, p.server.RemoteAddr(), "an address that does not answer is given up")
		assert.NotZero(t, to)
		assert.LessOrEqual(t, to, 3*from)
		expectStream(t, p.client.Channel(5), 300, 10_000)
		require.NoError(t, <-done)
	})
}

func TestAPersistentConnectionResumesForAsLongAsTheServerKeepsIt(t *testing.T) {
	s := setup{lan, wiresocket.DialConfig{Persistent: true}, wiresocket.ServerConfig{ResumePeriod: time.Hour}}
	s.run(t, func(t *testing.T, p *pair) {
		p.transfer(1, 8)
		p.path.SetOutage(true)
		up, down := stream(p.ctx, reliable(p.client, 6), 500, 5000), stream(p.ctx, reliable(p.server, 7), 500, 5000)
		status, err := p.client.WaitStatus(p.ctx, p.client.Status())
		require.NoError(t, err)
		assert.True(t, status.Interrupted)
		time.Sleep(59 * time.Minute)
		p.moveClient(3, 3000)
		p.path.SetOutage(false)
		start := time.Now()
		expectStream(t, p.server.Channel(6), 500, 5000)
		expectStream(t, p.client.Channel(7), 500, 5000)
		assert.Less(t, time.Since(start), 3*time.Second)
		require.NoError(t, <-up)
		require.NoError(t, <-down)
		assert.Equal(t, wiresocket.Status{Interruptions: 1, Resumes: 1}, p.client.Status())

		p.path.SetOutage(true)
		up = stream(p.ctx, p.client.Channel(6), 3, 8)
		time.Sleep(61 * time.Minute)
		assert.ErrorIs(t, p.server.Err(), wiresocket.ErrTimeout)
		p.path.SetOutage(false)
		var lost *wiresocket.UndeliveredError
		require.ErrorAs(t, <-up, &lost)
		assert.ErrorIs(t, lost, wiresocket.ErrReset)
		assert.Equal(t, []uint64{500, 3}, []uint64{lost.First, lost.Count})
	})
}

func TestDataThatARestartedServerMayHaveTakenIsNotSentAgain(t *testing.T) {
	server := wiresocket.ServerConfig{Key: newKey(t)}
	setup{lan, wiresocket.DialConfig{Persistent: true}, server}.run(t, func(t *testing.T, p *pair) {
		p.path.Down.SetOutage(true) // the answer to the attach has yet to arrive
		p.net.Rebind(p.clientEnd.LocalAddr(), netip.MustParseAddrPort("198.51.100.1:1"))
		done := stream(p.ctx, reliable(p.client, 5), 1, 8)
		expectStream(t, p.server.Channel(5), 1, 8)
		p.restart(server)
		assert.ErrorIs(t, <-done, wiresocket.ErrPeerRestarted)
	})
}

func TestARekeyThatTheServerLosesIsMadeAgain(t *testing.T) {
	s := setup{lan, wiresocket.DialConfig{RekeyAfterTime: time.Minute}, wiresocket.ServerConfig{KeepaliveInterval: 300 * time.Millisecond, MaxUnconfirmed: 1}}
	s.run(t, func(t *testing.T, p *pair) {
		time.Sleep(time.Minute)
		handshakes := p.listener.Stats().Handshakes
		p.net.SetFilter(func(_ time.Duration, d simnet.Datagram) bool {
			return d.From != p.clientEnd.LocalAddr() || p.listener.Stats().Handshakes == handshakes
		})
		p.transfer(1, 8)
		time.Sleep(100 * time.Millisecond)
		p.stranger().handshake(newKey(t), true) // pushes out the session that is not attached yet
		require.EqualValues(t, 1, p.listener.Stats().UnconfirmedEvicted)
		p.net.SetFilter(nil)

		start := time.Now()
		p.transfer(1, 8)
		assert.Less(t, time.Since(start), 2*time.Second)
	})
}
