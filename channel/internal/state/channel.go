package state

import (
	"slices"
	"unsafe"
)

// A Channel is all the state of one channel id. It outlives the [Opening]s that
// open and close on it.
type Channel struct {
	set     *Set
	opening *Opening // the current opening, if the application has it
	In      inbox
	Out     outbox
	wait    *waiting // made on first use
	tuned   *tuning  // likewise

	notice  *Loss // for the next call
	Retired error // why the id cannot be used again on this link

	Cfg        ReliableCfg
	priority   int
	Served     uint64 // bytes sent over its weight, on the scale of its equals in priority
	gaps       int32  // the bytes that In.Seq adds to Set.HeldIn
	ID         uint8
	reliable   bool
	active     bool
	unaccepted bool // it has input and no Opening
}

// profileAllowance covers what a profile and a fragmented frame keep for one channel.
const profileAllowance = 256

// ChannelSize is the memory that is counted for each channel id in use.
const ChannelSize = int(unsafe.Sizeof(Channel{})) + profileAllowance

// Channel returns the state of an id, which it makes on first use.
func (s *Set) Channel(id uint8) *Channel {
	if c := s.Channels.Find(id); c != nil {
		return c
	}
	c := &Channel{set: s, ID: id}
	c.In.Stream.held = &s.HeldIn
	c.In.Unreliable.held = &s.HeldIn
	c.Out.Stream.held = &s.HeldOut
	c.Out.Unreliable.held = &s.HeldOut
	s.Channels.Insert(id, c)
	c.Start()
	return c
}

// Start numbers both directions afresh, for a new link.
func (c *Channel) Start() {
	s := c.set
	first := uint64(s.firstNumber)
	c.In.start(first, &s.Limits)
	c.Out.start(first, &s.peer)
	if c.unsent() > 0 {
		s.Activate(c)
	}
}

// leave drops what has a meaning only on the present link.
func (c *Channel) leave() {
	c.opening.withdraw()
	c.In.dropIncomplete()
	c.countGaps(nil)
	c.forgetCloses()
	c.leaveNumbered()
	c.Out.Fragments = nil
	c.Out.spareFragments = nil
	c.Out.pieces = 0
	c.needCredit(0)
	c.set.claimedIn -= c.In.claimed
	c.set.claimedOut -= c.Out.claimed
	c.In.claimed = 0
	c.Out.claimed = 0
	if o := c.opening; o != nil && c.set.Err == nil {
		o.eof = false
	}
}

func (c *Channel) queues() [4]*Queue {
	return [...]*Queue{&c.Out.Stream, &c.Out.Unreliable, &c.In.Unreliable, &c.In.Stream}
}

func (c *Channel) trim() {
	for _, q := range c.queues() {
		q.trim()
	}
	if o := c.numberedOut(); o != nil {
		o.queue.trim()
		o.events.trim()
		c.tuned.receipts.entries.trim()
		c.countRecords()
	}
	if c.tuned != nil {
		c.tuned.lent.trim()
	}
	c.Out.spareFragments = c.Out.Fragments
}

// trim gives up the table of an empty queue.
func (q *Queue) trim() {
	if q.Size() == 0 && len(q.table) > 0 && !slices.ContainsFunc(q.table, func(p *page) bool { return p != nil }) {
		q.resize(0)
	}
}

// Notify makes the next call fail with lost.
func (c *Channel) Notify(lost *Loss) {
	c.notice = lost
	if c.Out.unreported != nil {
		c.notice = c.Out.unreported
	}
}

// reported returns err, which the application is about to see.
func (c *Channel) reported(err error) error {
	if err == error(c.notice) { //nolint:errorlint // this very value, not one like it
		c.notice = nil
	}
	if err == error(c.Out.unreported) { //nolint:errorlint // likewise
		c.Out.unreported = nil
	}
	return err
}

func (c *Channel) setUnaccepted(on bool) {
	switch {
	case on && !c.unaccepted:
		c.set.unaccepted++
	case !on && c.unaccepted:
		c.set.unaccepted--
	}
	c.unaccepted = on
}
