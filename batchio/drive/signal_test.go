package drive_test

import (
	"context"
	"os"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/wiresocket-go/stack/batchio/drive"
)

type monitor struct {
	sync.Mutex
	drive.Signal
}

func (m *monitor) wait(ctx context.Context) <-chan error {
	result := make(chan error, 1)
	go m.do(func() { result <- m.Wait(ctx, m) })
	synctest.Wait()
	return result
}

func (m *monitor) do(f func()) {
	m.Lock()
	defer m.Unlock()
	f()
}

func TestWakeReachesAllButThoseWhoGaveUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var m monitor
		for range 3 {
			ctx, cancel := context.WithCancel(t.Context())
			a, b, c := m.wait(t.Context()), m.wait(ctx), m.wait(t.Context())
			cancel()
			assert.ErrorIs(t, <-b, context.Canceled)
			assert.Empty(t, a)
			m.do(m.Wake)
			assert.NoError(t, <-a)
			assert.NoError(t, <-c)
		}
	})
}

func TestADeadlineCanBeMovedAndLifted(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var m monitor
		start, waiting := time.Now(), m.wait(t.Context())
		m.do(func() { m.SetDeadline(start.Add(time.Second), &m) })
		m.do(func() { m.SetDeadline(start.Add(time.Minute), &m) })
		assert.ErrorIs(t, <-waiting, os.ErrDeadlineExceeded)
		assert.Equal(t, time.Minute, time.Since(start))
		assert.ErrorIs(t, <-m.wait(t.Context()), os.ErrDeadlineExceeded)

		m.do(func() { m.SetDeadline(time.Time{}, &m) })
		waiting = m.wait(t.Context())
		assert.Empty(t, waiting)
		m.do(func() { m.SetDeadline(start, &m) })
		assert.ErrorIs(t, <-waiting, os.ErrDeadlineExceeded)
	})
}
