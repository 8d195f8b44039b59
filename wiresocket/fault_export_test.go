package wiresocket

import "time"

// LastRun returns when the driver last ran c's core, and whether c has a timer of its own.
func (c *Conn) LastRun() (at time.Duration, timer bool) {
	c.driver.Lock()
	defer c.driver.Unlock()
	state := c.driver.SenderState()
	return state.LastPull, state.OwnTimer
}
