package drive_test

import (
	"runtime"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/wiresocket-go/stack/batchio/drive"
)

func TestSendersInARunQueueShareAWrite(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1)) // so that the queue's goroutine runs last
	synctest.Test(t, func(t *testing.T) {
		var s faultySocket
		var q drive.RunQueue
		cores := newWordCores(10, drive.NewWriter(&s))
		for round := range 3 {
			for _, c := range append(cores, cores[0]) {
				c.Lock()
				c.words = []string{"x"}
				q.Add(&c.sender)
				c.Unlock()
			}
			synctest.Wait()
			assert.Equal(t, []int{10}, s.writes[round:])
		}
		for _, c := range cores {
			assert.False(t, c.sender.Busy())
		}
	})
}

func TestFarDeadlinesThatComeTogetherShareAWrite(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var s faultySocket
		w, clock := drive.NewWriter(&s), drive.NewClock()
		for i := range 70 {
			c := &wordCore{to: peer(i), deadline: 10 * time.Second, words: []string{"keepalive"}}
			c.sender.Init(c, w, clock)
			c.Lock()
			c.sender.Arm()
			c.Unlock()
		}
		time.Sleep(time.Minute)
		synctest.Wait()
		assert.Equal(t, []int{64, 6}, s.writes)
	})
}
