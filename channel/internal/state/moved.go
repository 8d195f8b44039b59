package state

// noteMoved notes that the channel's data has been sent, acknowledged or received, or that it has been closed.
func (c *Channel) noteMoved() {
	if b := c.set.busy; b != nil {
		b.moved.Add(c.ID)
	}
}

// TakeMoved returns the channels whose data has moved since the last call. The Set keeps no
// such list until it is first asked, nor after it has been trimmed, and then returns all ids.
func (s *Set) TakeMoved() IDSet {
	b := s.contention()
	moved := b.moved
	b.moved = IDSet{}
	return moved
}

// allIDs is never written to.
var allIDs = IDSet{1<<64 - 1, 1<<64 - 1, 1<<64 - 1, 1<<64 - 1}
