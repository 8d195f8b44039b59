package wait

import (
	"context"
	"sync"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/assert"
)

func TestAnEventWakesFewAndACancelledCallPassesItsTurnOn(t *testing.T) {
	const calls = 1000
	synctest.Test(t, func(t *testing.T) {
		var (
			mu           sync.Mutex
			q            Queue
			items, wakes int
			served       []int
			cancels      []context.CancelFunc
		)
		for i := range calls {
			ctx, cancel := context.WithCancel(t.Context())
			cancels = append(cancels, cancel)
			go func() {
				mu.Lock()
				defer mu.Unlock()
				failed := func() error {
					wakes++
					return ctx.Err()
				}
				if q.Await(ctx, &mu, func() bool { return items > 0 }, failed) == nil {
					items--
					served = append(served, i)
				}
			}()
			synctest.Wait()
		}
		var want []int
		for i := 0; i < calls; i += 2 {
			mu.Lock()
			items++
			q.WakeFirst()
			cancels[i]()
			mu.Unlock()
			synctest.Wait()
			want = append(want, i+1)
		}
		assert.Equal(t, want, served)
		assert.LessOrEqual(t, wakes, 3*calls)
	})
}
