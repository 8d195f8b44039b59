package drive_test

import (
	"context"
	"io"
	"os"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/wiresocket-go/stack/batchio/drive"
)

func TestUntilTriesAgainAtEachChange(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var lock sync.Mutex
		var s drive.Signal
		answer, tries := drive.ErrWouldBlock, 0
		try := func() error { tries++; return answer }
		time.AfterFunc(time.Second, func() {
			lock.Lock()
			defer lock.Unlock()
			answer = io.EOF
			s.Wake()
		})
		assert.ErrorIs(t, s.Until(t.Context(), &lock, try), io.EOF)
		assert.Equal(t, 2, tries)

		answer = drive.ErrWouldBlock
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		assert.ErrorIs(t, s.Until(ctx, &lock, try), context.DeadlineExceeded)
		assert.ErrorIs(t, s.Until(ctx, &lock, try), context.DeadlineExceeded)
		s.SetDeadline(time.Now(), &lock)
		assert.ErrorIs(t, s.Until(t.Context(), &lock, try), os.ErrDeadlineExceeded)
		assert.Equal(t, 3, tries, "nothing is tried once the time is up")
	})
}
