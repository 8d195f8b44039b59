package transport_test

import (
	"math"
	"net/netip"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/transport"
)

const pto = 50 * time.Millisecond

var (
	home   = transport.Address{Remote: netip.MustParseAddrPort("192.0.2.1:1000")}
	mobile = transport.Address{Remote: netip.MustParseAddrPort("192.0.2.2:2000")}
	office = transport.Address{Remote: netip.MustParseAddrPort("192.0.2.3:3000")}
)

func TestAnUnvalidatedAddressGetsThreeTimesWhatItSent(t *testing.T) {
	r := transport.NewUnvalidatedRoute(home, 100)
	assert.Equal(t, 300, r.Budget())
	r.Sent(250)
	assert.False(t, r.Received(0, home, 10, false, pto))
	assert.False(t, r.Received(0, mobile, 1000, false, pto))
	assert.Equal(t, 80, r.Budget())

	r.Sent(110)
	assert.Zero(t, r.Budget())
	r.Received(0, home, 20, true, pto)
	assert.Equal(t, 30, r.Budget(), "what was sent beyond the budget is owed")

	assert.True(t, r.Received(0, mobile, 5, true, pto))
	assert.Equal(t, 15, r.Budget(), "a budget belongs to one address")
	_, ok := r.Previous()
	assert.False(t, ok)
	assert.False(t, r.Expire(transport.Never), "there is no address to go back to")

	r.MarkValidated()
	r.Sent(1000)
	assert.Equal(t, math.MaxInt, r.Budget())
}

func TestOnlyTheNewestPacketMovesARoute(t *testing.T) {
	r := transport.NewRoute(home)
	assert.False(t, r.Received(0, mobile, 100, false, pto))
	otherLocal := transport.Address{Remote: home.Remote, Local: netip.MustParseAddr("192.0.2.9")}
	r.Received(0, otherLocal, 100, false, pto)
	assert.Equal(t, home, r.Address())
	assert.False(t, r.Received(0, otherLocal, 100, true, pto))
	assert.Equal(t, otherLocal, r.Address())
	assert.True(t, r.Validated())
}

func TestAMoveForgetsTheChallengeAndKeepsTheLastValidatedAddress(t *testing.T) {
	r := transport.NewRoute(home)
	require.True(t, r.Received(0, mobile, 100, true, pto))
	r.SetChallenge(7)
	value, ok := r.Challenge()
	assert.True(t, ok)
	assert.EqualValues(t, 7, value)

	require.True(t, r.Received(0, office, 100, true, pto))
	_, ok = r.Challenge()
	assert.False(t, ok)
	previous, ok := r.Previous()
	assert.True(t, ok)
	assert.Equal(t, home, previous)

	require.True(t, r.Received(0, home, 100, true, pto))
	assert.True(t, r.Validated(), "the old address needs no new validation")
	assert.Equal(t, transport.Never, r.Deadline())
}

func TestAFailedValidationGoesBackAndTheNextGetsLonger(t *testing.T) {
	r := transport.NewRoute(home)
	var now time.Duration
	for _, halfSeconds := range []time.Duration{1, 2, 4, 8, 16, 16} {
		r.Received(now, mobile, 100, true, pto)
		now += halfSeconds * time.Second / 2
		require.Equal(t, now, r.Deadline())
		assert.False(t, r.Expire(now-1))
		assert.True(t, r.Expire(now))
		assert.Equal(t, home, r.Address())
		assert.True(t, r.Validated())
	}
	r.Received(now, home, 100, true, pto)
	r.Received(now, mobile, 100, true, time.Second)
	assert.Equal(t, now+3*time.Second, r.Deadline(), "a packet from the old address ends the backoff")

	r.MarkValidated()
	assert.False(t, r.Expire(now+time.Hour))
	assert.Equal(t, mobile, r.Address())
}
