package main

import (
	"math/rand/v2"
	"slices"
	"sort"
	"time"

	"github.com/wiresocket-go/stack/reliability"
)

const (
	linkByteTime = 800 * time.Nanosecond // 10 Mbit/s
	linkQueue    = 50 * time.Millisecond
	linkDelay    = 20 * time.Millisecond
	linkJitter   = 2 * time.Millisecond
)

// A link simulates one direction of a network: a bottleneck, then loss and delay.
type link struct {
	loss      float64
	chance    *rand.Rand
	busyUntil time.Duration
	flying    []arrival // by time
}

type arrival struct {
	at     time.Duration
	packet []byte
}

func newLink(loss float64, seed uint64) *link {
	return &link{loss: loss, chance: rand.New(rand.NewPCG(seed, 0))}
}

func (l *link) send(now time.Duration, packet []byte) {
	if l.busyUntil > now+linkQueue {
		return
	}
	l.busyUntil = max(l.busyUntil, now) + time.Duration(len(packet))*linkByteTime
	if l.chance.Float64() < l.loss {
		return
	}
	at := l.busyUntil + linkDelay + time.Duration(l.chance.Int64N(int64(linkJitter)))
	i := sort.Search(len(l.flying), func(i int) bool { return l.flying[i].at > at })
	l.flying = slices.Insert(l.flying, i, arrival{at, packet})
}

func (l *link) nextArrival() time.Duration {
	if len(l.flying) == 0 {
		return reliability.Never
	}
	return l.flying[0].at
}

// receive returns a packet that has arrived by now, or nil.
func (l *link) receive(now time.Duration) (packet []byte) {
	if now >= l.nextArrival() {
		packet = l.flying[0].packet
		l.flying = l.flying[1:]
	}
	return packet
}
