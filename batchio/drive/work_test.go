package drive_test

import (
	"sync/atomic"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/assert"

	"github.com/wiresocket-go/stack/batchio/drive"
)

func TestAWorkQueueBoundsItsItemsAndItsWorkers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		release := make(chan struct{})
		var begun atomic.Int32
		q := drive.NewWorkQueue(3, 2, func(int) {
			begun.Add(1)
			<-release
		})
		for i := range 5 {
			assert.True(t, q.Push(i))
			synctest.Wait()
		}
		assert.EqualValues(t, 2, begun.Load())
		assert.True(t, q.Full())
		assert.False(t, q.Push(5))

		close(release)
		q.Stop()
		assert.EqualValues(t, 5, begun.Load(), "what was queued is handled")
		assert.False(t, q.Push(6), "stopped")
	})
}

// The bubble would report a worker that outlived its work.
func TestOneWorkerKeepsTheOrderAndEndsWhenIdle(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var got []int
		q := drive.NewWorkQueue(8, 1, func(i int) { got = append(got, i) })
		for i := range 6 {
			q.Push(i)
			if i == 2 {
				synctest.Wait()
			}
		}
		synctest.Wait()
		assert.Equal(t, []int{0, 1, 2, 3, 4, 5}, got)
	})
}
