package transport

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
)

func deadlines(t *Timers) [3]time.Duration {
	return [3]time.Duration{t.KeepaliveAt(), t.TimeoutAt(), t.RekeyAt()}
}

func TestEachEventMovesOneDeadline(t *testing.T) {
	const s = time.Second
	timers := NewTimers(s, TimerConfig{})
	assert.Equal(t, [3]time.Duration{11 * s, 181 * s, 181 * s}, deadlines(&timers))
	timers.Received(2 * s)
	assert.Equal(t, [3]time.Duration{11 * s, 182 * s, 181 * s}, deadlines(&timers))
	timers.Sent(3 * s)
	assert.Equal(t, [3]time.Duration{13 * s, 182 * s, 181 * s}, deadlines(&timers))
	timers.Rekeyed(4 * s)
	assert.Equal(t, [3]time.Duration{13 * s, 182 * s, 184 * s}, deadlines(&timers))
	assert.Equal(t, 2*s, timers.LastReceived())
}

func TestLongPeriodsDoNotOverflow(t *testing.T) {
	timers := NewTimers(100, TimerConfig{KeepaliveInterval: 5, SessionTimeout: Never - 1, RekeyAfterTime: Never})
	assert.Equal(t, [3]time.Duration{105, Never, Never}, deadlines(&timers))
}
