package batchio

import (
	"errors"
	"net"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
)

// The clock of a bubble moves only while Serve sleeps.
func TestLastingReadErrorDoesNotSpin(t *testing.T) {
	udp := listenUDP(t)
	synctest.Test(t, func(t *testing.T) {
		faults := append(slices.Repeat([]error{errors.New("no memory")}, 16_000), net.ErrClosed)
		s, began := wrap(t, &faultyConn{udp, faults}, Config{}), time.Now()
		assert.ErrorIs(t, s.Serve(nil), net.ErrClosed)
		assert.Equal(t, time.Second, time.Since(began))
	})
}
