package state

import (
	"github.com/wiresocket-go/stack/reliability"
)

// Link describes what carries the packets.
type Link struct {
	Profile     Profile
	Room        int    // bytes of plaintext in one packet
	Peer        Limits // with defaults; MaxEventSize is the largest payload that can reach the peer
	FirstNumber uint8  // of the units in which a stream is acknowledged
	Reopens     bool   // each close is answered, so a channel can be half-closed and opened again
}

// Start begins on a link, for the first time or after Reset or Rejoin.
func (s *Set) Start(with Link) {
	if s.Started {
		s.Profile.Leave()
	}
	s.Profile = with.Profile
	s.room = with.Room
	s.peer = with.Peer
	s.firstNumber = with.FirstNumber
	s.reopens = with.Reopens
	s.Started = true
	s.Paused = false
	s.FrameID = 0
	s.epoch++
	for _, c := range s.Channels.All() {
		c.carryOver()
		c.Start()
	}
}

// Peer returns the limits of the other end of the present link.
func (s *Set) Peer() *Limits { return &s.peer }

// Reset forgets the peer (§11.7). Events that have arrived whole stay readable.
// All others are discarded, and the next call on each channel returns a
// [Loss] with the given cause.
func (s *Set) Reset(cause error) {
	for _, c := range s.Channels.All() {
		if lost := c.Abandon(cause); c.opening != nil || lost.Count > 0 {
			c.Notify(lost)
		}
	}
	s.notice = &cause
	s.Rejoin()
}

// Unpause lets the channels send again after [Set.Drain].
func (s *Set) Unpause() {
	if !s.Paused {
		return
	}
	s.Paused = false
	for _, c := range s.Channels.All() {
		s.Activate(c)
	}
}

// Rejoin leaves a link that [Set.Drain] has emptied. What is still queued goes
// out on the next, and no call fails.
func (s *Set) Rejoin() {
	for _, c := range s.Channels.All() {
		c.leave()
	}
	s.Started = false
	s.delayLimit = 0
	s.SendNow = false
	s.pieces = 0
	s.Owing = lazyIDSet{}
	s.freed = lazyIDSet{}
	s.creditAt = reliability.Never
	if b := s.busy; b != nil {
		b.starved = IDSet{}
		b.reviewAt = reliability.Never
	}
	s.Profile.Leave()
}

// Close ends the Set. Calls return the cause from now on, once the events that have
// arrived whole have been read.
func (s *Set) Close(cause error) {
	if s.Err != nil {
		return
	}
	for _, c := range s.Channels.All() {
		_ = c.Abandon(cause) // Undelivered reports it
	}
	s.Err = cause
	s.Rejoin()
}
