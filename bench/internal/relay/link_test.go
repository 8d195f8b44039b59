package relay

import (
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestLinkModel(t *testing.T) {
	const n, ms = 40_000, time.Millisecond // 1250 bytes with headers every 50 µs: 200 Mbit/s for 2 s
	for name, c := range map[string]struct {
		link
		share     float64
		last      time.Duration
		reordered bool
	}{
		"delay":        {link{rtt: 50 * ms}, 1, 2025 * ms, false},
		"bottleneck":   {link{rate: 100, queue: 50}, .5125, 2050 * ms, false},
		"loss":         {link{loss: 5}, .95, 2000 * ms, false},
		"bursts":       {link{loss: 5, burst: 3}, .95, 2000 * ms, false},
		"duplicates":   {link{dup: 10}, 1.1, 2000 * ms, false},
		"over the MTU": {link{mtu: 1221}, 0, 0, false},
		"at the MTU":   {link{mtu: 1222}, 1, 2000 * ms, false},
		"blackout":     {link{blackoutStart: 500 * ms, blackoutLength: 400 * ms}, .8, 2000 * ms, false},
		"jitter":       {link{rtt: 50 * ms, jitter: 2 * ms}, 1, 2027 * ms, true},
	} {
		t.Run(name, func(t *testing.T) {
			m, data := newModel(c.link, 1, 1), make([]byte, 1222)
			for i := range n {
				m.admit(time.Duration(i)*50*time.Microsecond, data, nil)
			}
			var now time.Duration
			var delivered, highest int64
			reordered := false
			for len(m.held) > 0 {
				p, wait := m.next(now)
				now += wait
				if wait == 0 {
					delivered++
					reordered = reordered || p.number < highest
					highest = max(highest, p.number)
				}
			}
			assert.InDelta(t, c.share, float64(delivered)/n, .005)
			assert.InDelta(t, c.last, now, float64(ms))
			assert.Equal(t, c.reordered, reordered)
			assert.EqualValues(t, n*1250, m.WireBytes)
			assert.Equal(t, delivered, n+m.Duplicated-m.Lost-m.QueueFull-m.TooLarge-m.Dark)
		})
	}
}

func TestLossComesInWholeBursts(t *testing.T) {
	m := newModel(link{loss: 30, burst: 3}, 1, 1)
	const n = 40_000
	lost, run := 0, 0
	for range n {
		if m.loses() {
			lost++
			run++
			continue
		}
		require.Zero(t, run%3, "one burst may follow another")
		run = 0
	}
	assert.InDelta(t, .3, float64(lost)/n, .015)
}

func TestFlags(t *testing.T) {
	c, err := parse(strings.Fields("-to [::1]:9 -blackout 2s,500ms -mtu 900 -dup 3 -rebind 1s"))
	require.NoError(t, err)
	assert.Equal(t, link{blackoutStart: 2 * time.Second, blackoutLength: time.Second / 2, mtu: 900, dup: 3, queue: 50}, c.link)
	assert.Equal(t, time.Second, c.rebind)
	for _, bad := range []string{"", "-to 192.0.2.1:9", "-to 127.0.0.1:0", "-to 127.0.0.1:9 -listen 0.0.0.0:0",
		"-to 127.0.0.1:9 -listen 127.0.0.1:9", "-to 127.0.0.1:9 -loss 101", "-to 127.0.0.1:9 -rate NaN", "-to 127.0.0.1:9 -rtt -1s",
		"-to 127.0.0.1:9 -burst -1"} {
		_, err := parse(strings.Fields(bad))
		assert.Error(t, err, bad)
	}
}
