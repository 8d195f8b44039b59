package drive_test

import (
	"context"
	"net"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/batchio/drive"
)

func TestAnAcceptQueueIsBoundedAndDrainsAfterStop(t *testing.T) {
	q := drive.NewAcceptQueue[int](2)
	assert.True(t, q.Push(1))
	assert.True(t, q.Push(2))
	assert.False(t, q.Push(3), "full")
	assert.Equal(t, 2, q.Len())
	first, _ := q.TryPop()
	assert.Equal(t, 1, first)

	q.Stop()
	assert.False(t, q.Push(4), "stopped")
	second, err := q.Pop(t.Context())
	require.NoError(t, err)
	assert.Equal(t, 2, second)
	_, err = q.Pop(t.Context())
	require.ErrorIs(t, err, net.ErrClosed)
	_, ok := q.TryPop()
	assert.False(t, ok)
}

func TestBlockedAcceptsAreServedInOrder(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		q := drive.NewAcceptQueue[int](8)
		cancelled, cancel := context.WithCancel(t.Context())
		var conns [5]int
		var errs [5]error
		for i, ctx := range []context.Context{cancelled, t.Context(), t.Context(), t.Context(), t.Context()} {
			go func() { conns[i], errs[i] = q.Pop(ctx) }()
			synctest.Wait()
		}
		cancel()
		synctest.Wait()
		q.Push(1)
		q.Push(2)
		q.Stop()
		synctest.Wait()
		assert.Equal(t, [5]int{0, 1, 2, 0, 0}, conns)
		assert.Equal(t, [5]error{context.Canceled, nil, nil, net.ErrClosed, net.ErrClosed}, errs)
	})
}
