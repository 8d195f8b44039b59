//go:build !race

package sim

import (
	"fmt"
	"net/netip"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/batchio/simnet"
	"github.com/wiresocket-go/stack/channel"
	"github.com/wiresocket-go/stack/wire"
	"github.com/wiresocket-go/stack/wiresocket/internal/core"
)

// A clockPair is a client and a server whose clocks a test can disturb.
type clockPair struct {
	*world
	t              *testing.T
	client, server *host
	near, far      *conn // the client's end, and the server's latest
}

func eachProfile(t *testing.T, f func(*testing.T, *clockPair)) {
	for name, v1 := range map[string]bool{"v1": true, "extended": false} {
		t.Run(name, func(t *testing.T) {
			p := &clockPair{world: newWorld(1), t: t}
			p.client = p.newHost(netip.MustParseAddrPort("192.0.2.1:1"), p.settings())
			p.server = p.newHost(netip.MustParseAddrPort("192.0.2.2:2"), p.settings())
			p.client.cfg.V1Only, p.client.cfg.DialTimeout = v1, 10*time.Second
			p.net.Connect(p.client.addr, p.server.addr, simnet.Link{Delay: 20 * ms})
			p.server.listen(func(c *conn) { p.far = c })
			f(t, p)
		})
	}
}

func (p *clockPair) wait(d time.Duration) {
	p.runUntil(p.now + d)
	require.NoError(p.t, p.failure)
}

// send queues one reliable event, and gives it time.
func (p *clockPair) send(wait time.Duration) error {
	ch := p.near.Channels.Channel(5)
	ch.SetReliable(channel.ReliableCfg{})
	err := ch.Send(wire.Event{Type: 1})
	p.near.Run(p.now)
	p.wait(wait)
	return err
}

func (p *clockPair) expectDelivery() {
	require.NoError(p.t, p.send(time.Second))
	_, err := p.far.Channels.Channel(5).Recv(nil)
	require.NoError(p.t, err)
}

func (p *clockPair) connect() {
	p.near = p.client.dial(p.server)
	p.wait(time.Second)
	p.expectDelivery()
}

// suspend stops the client's timers, while its wall clock and the server go on.
func (p *clockPair) suspend(d time.Duration) {
	p.client.asleep, p.near.wakeAt = true, core.Never
	p.wait(d)
	p.client.asleep, p.client.slept = false, p.client.slept+d
}

func TestAClientThatSleptForAnHourFindsOutInSeconds(t *testing.T) {
	for _, persistent := range []bool{false, true} {
		for _, awake := range []time.Duration{0, 30 * time.Second} { // before it sends
			t.Run(fmt.Sprint("persistent=", persistent, ",awake=", awake), func(t *testing.T) {
				eachProfile(t, func(t *testing.T, p *clockPair) {
					p.client.cfg.Persistent = persistent
					p.connect()
					p.suspend(time.Hour)
					require.ErrorIs(t, p.far.Err(), core.ErrTimeout)
					p.near.Run(p.now)
					p.wait(awake)
					err := p.send(3 * time.Second) // a v1 client that was awake knows already
					if !persistent {
						assert.Error(t, p.near.Err())
						return
					}
					if err == nil {
						err = p.send(0)
					}
					require.ErrorIs(t, err, core.ErrReset)
					p.expectDelivery()
				})
			})
		}
	}
}

func TestADialWithAWrongClockIsCountedAndExplained(t *testing.T) {
	for _, skew := range []time.Duration{-epoch, -181 * time.Second, 181 * time.Second} {
		t.Run(skew.String(), func(t *testing.T) {
			eachProfile(t, func(t *testing.T, p *clockPair) {
				p.client.skew, p.client.cfg.DialTimeout = skew, 700*ms // a second later, an init from 181 s ahead is in time
				p.near = p.client.dial(p.server)
				p.wait(time.Second)
				assert.ErrorIs(t, p.near.Err(), core.ErrTimeout)
				assert.ErrorContains(t, p.near.Err(), "clock")
				assert.NotZero(t, p.server.endpoint.Count(core.StaleInit))
				assert.Nil(t, p.far)
			})
		})
	}
}

func TestTimersIgnoreAStepOfTheWallClock(t *testing.T) {
	for _, step := range []time.Duration{-epoch, 24 * time.Hour} {
		t.Run(step.String(), func(t *testing.T) {
			eachProfile(t, func(t *testing.T, p *clockPair) {
				p.connect()
				p.client.skew, p.server.skew = step, step/2
				p.wait(2 * time.Minute)
				p.expectDelivery()
				assert.InDelta(t, 15, p.near.Stats().PacketsSent, 2, "a keepalive in 10 s")

				p.net.SetFilter(func(time.Duration, simnet.Datagram) bool { return false })
				p.wait(175 * time.Second)
				require.NoError(t, p.near.Err())
				require.NoError(t, p.far.Err())
				p.wait(5 * time.Second)
				assert.ErrorIs(t, p.near.Err(), core.ErrTimeout)
				assert.ErrorIs(t, p.far.Err(), core.ErrTimeout)
			})
		})
	}
}

// A v1 client tells a suspend by its wall clock, and must not take a step for one.
func TestAStepOfTheWallClockBeforeAShortOutageEndsNothing(t *testing.T) {
	eachProfile(t, func(t *testing.T, p *clockPair) {
		p.connect()
		p.client.skew = 24 * time.Hour
		p.wait(15 * time.Second)
		p.net.SetFilter(func(time.Duration, simnet.Datagram) bool { return false })
		require.NoError(t, p.send(5*time.Second))
		p.net.SetFilter(nil)
		p.wait(10 * time.Second)
		p.expectDelivery()
	})
}

func TestARekeyThatFailsAfterAStepOfTheWallClockNamesIt(t *testing.T) {
	eachProfile(t, func(t *testing.T, p *clockPair) {
		p.connect()
		p.client.skew = time.Hour
		for range 100 {
			if p.send(10*time.Second) != nil {
				break
			}
		}
		if p.client.cfg.V1Only {
			assert.NoError(t, p.near.Err(), "it keeps its keys")
			return
		}
		assert.NotZero(t, p.server.endpoint.Count(core.StaleInit))
		assert.ErrorIs(t, p.near.Err(), core.ErrTimeout)
		assert.ErrorContains(t, p.near.Err(), "clock")
	})
}

// In v1 nothing answers an unreliable event.
func TestAClientThatSleptFindsOutWithUnreliableEventsAlone(t *testing.T) {
	for _, persistent := range []bool{false, true} {
		eachProfile(t, func(t *testing.T, p *clockPair) {
			p.client.cfg.Persistent = persistent
			p.connect()
			p.suspend(time.Hour)
			require.NoError(t, p.near.Channels.Channel(1).Send(wire.Event{}))
			p.near.Run(p.now)
			p.wait(3 * time.Second)
			assert.Equal(t, persistent, p.near.Err() == nil)
			assert.Equal(t, persistent, p.far.Err() == nil, "a new connection")
		})
	}
}
