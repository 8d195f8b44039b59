package reliability_test

import (
	"net/netip"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/wiresocket-go/stack/reliability"
)

func TestEachSourceHasItsOwnRate(t *testing.T) {
	l := reliability.SourceLimiter{PerSecond: 30, Salt: 1}
	allowed := func(now time.Duration, addr string) (n int) {
		for l.Allow(now, netip.MustParseAddr(addr)) {
			n++
		}
		return n
	}
	assert.Equal(t, 30, allowed(0, "192.0.2.1"))
	assert.Equal(t, 0, allowed(0, "::ffff:192.0.2.1"), "the same address")
	assert.Equal(t, 30, allowed(0, "192.0.2.2"))
	assert.Equal(t, 30, allowed(0, "2001:db8:0:1::1"))
	assert.Equal(t, 0, allowed(0, "2001:db8:0:1::2"), "the same /64")
	assert.Equal(t, 30, allowed(0, "2001:db8:0:2::1"))
	assert.Equal(t, 3, allowed(100*time.Millisecond, "192.0.2.1"))
	assert.Equal(t, 30, allowed(time.Hour, "192.0.2.1"))
}
