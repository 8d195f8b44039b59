package drive_test

import (
	"context"
	"sync"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/assert"

	"github.com/wiresocket-go/stack/batchio/drive"
)

// A counter hands out units to calls that wait for them.
type counter struct {
	monitor
	units, tries int
	served       []int
}

func (c *counter) take(id, units int) func() error {
	return func() error {
		c.tries++
		if c.units < units {
			return drive.ErrWouldBlock
		}
		c.units -= units
		c.served = append(c.served, id)
		return nil
	}
}

func (c *counter) give(units int) {
	c.do(func() {
		c.units += units
		c.WakeFirst()
	})
	synctest.Wait()
}

func TestWakeFirstServesInOrderAtAFixedCost(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const calls = 600
		var c counter
		var wg sync.WaitGroup
		var want []int
		for id := range calls {
			wg.Go(func() { assert.NoError(t, c.Until(t.Context(), &c, c.take(id, 1))) })
			synctest.Wait()
			want = append(want, id)
		}
		for range calls / 3 {
			c.give(3)
		}
		wg.Wait()
		assert.Equal(t, want, c.served)
		assert.LessOrEqual(t, c.tries, 2*calls+calls/3, "on arrival, when served, and one in vain for each wake-up")
	})
}

func TestUntilInTurnOvertakesNobodyAndPassesOnWhenCancelled(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var c counter
		ctx, cancel := context.WithCancel(t.Context())
		go func() { assert.ErrorIs(t, c.UntilInTurn(ctx, &c, c.take(0, 100)), context.Canceled) }()
		synctest.Wait()
		c.give(11)
		for id, units := range []int{10, 1} {
			go func() { assert.NoError(t, c.UntilInTurn(t.Context(), &c, c.take(id+1, units))) }()
			synctest.Wait()
		}
		c.do(func() { assert.Empty(t, c.served) })
		cancel()
		synctest.Wait()
		assert.Equal(t, []int{1, 2}, c.served)
		assert.False(t, c.Waiting())
	})
}
