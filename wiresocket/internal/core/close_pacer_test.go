package core

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
)

func TestTheClosePacerRecoversOnABusyServer(t *testing.T) {
	var p closePacer
	now := time.Duration(0)
	for n := range 100_000 { // ten closes a second, of which one in fifty is repeated
		now += 100 * time.Millisecond
		p.reserve(now, 1)
		if n%50 == 0 {
			p.repeatAnswered(now)
		}
	}
	last := now
	for range 20_000 {
		last = p.reserve(now, 1)
	}
	assert.Less(t, last-now, time.Second)
}
