package session

import (
	"math"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/batchio/drive"
	"github.com/wiresocket-go/stack/protocols/iwp/internal/inner"
)

func TestFragmentsAreOneKiBAndTheLastIsPadded(t *testing.T) {
	s, m := newScript(t), noise(2049)
	s.send(m)
	last := append([]byte{1, 't', 1, 0, 0, 128, 0, 0, 0, 0, m[2048]}, make([]byte, 15)...)
	assert.Equal(t, [][]byte{start(0, m, 1024), rest(0, 1024, m[1024:2048]), last}, s.pull())
}

func TestOnlyMissingFragmentsAreResent(t *testing.T) {
	s, m := newScript(t), noise(4096)
	s.send(m)
	s.pull()
	s.now += 10 * ms
	s.must(partial(0, 0b1101))
	assert.Equal(t, [][]byte{rest(0, 1024, m[1024:2048])}, s.next())
	assert.Less(t, s.now, 100*ms, "an overtaken fragment does not wait for the RTO")
}

// gaps returns the times between the next n batches, which must all be want.
func (s *script) gaps(n int, want string) (gaps []time.Duration) {
	for range n {
		before := s.now
		require.Equal(s.t, want, commands(s.next()))
		gaps = append(gaps, s.now-before)
	}
	return gaps
}

func TestTheRTODoublesUntilAFirstCopyIsAcknowledged(t *testing.T) {
	s := newScript(t)
	s.send(noise(10))
	assert.Equal(t, []time.Duration{0, 200 * ms, 400 * ms, 800 * ms}, s.gaps(4, "s"))
	s.now += 150 * ms
	s.must(complete(0))
	s.send(noise(10))
	assert.Equal(t, []time.Duration{0, 1600 * ms}, s.gaps(2, "s"))
	assert.Equal(t, 10*ms, s.Stats().RTT, "a resend gives no sample")
	s.send(noise(10))
	s.pull()
	s.now += 10 * ms
	s.must(complete(1), complete(2))
	s.send(noise(10))
	assert.Equal(t, []time.Duration{0, 200 * ms}, s.gaps(2, "s"))
}

func TestOnlyCompletionReleasesAMessage(t *testing.T) {
	s := newScript(t)
	s.send(noise(3000))
	s.pull()
	for _, wait := range []time.Duration{200 * ms, 400 * ms, 800 * ms} {
		s.now += 10 * ms
		s.must(partial(0, math.MaxUint64))
		assert.Equal(t, []time.Duration{wait}, s.gaps(1, "s"))
	}
	assert.Equal(t, 1, s.Unacked())
	s.must(complete(0), complete(0))
	assert.Zero(t, s.Unacked())
	assert.EqualValues(t, 1, s.Stats().MessagesAcked)
}

func TestTheSenderKeepsToItsWindows(t *testing.T) {
	s := newScript(t)
	assert.ErrorIs(t, s.Send(make([]byte, MaxMessage+1), [32]byte{}), ErrTooLarge)
	for range 16 {
		s.send(noise(MaxMessage))
	}
	s.send(noise(16))
	assert.ErrorIs(t, s.Send(noise(1), [32]byte{}), drive.ErrWouldBlock, "1 MiB")

	s = newScript(t)
	for range 1024 {
		s.send(nil)
	}
	s.pull()
	s.must(complete(1))
	assert.ErrorIs(t, s.Send(nil, [32]byte{}), drive.ErrWouldBlock, "1024 past the oldest")
	s.must(complete(0))
	s.send(nil)
}

func TestTheSessionEndsBeforeItsNumbersWrap(t *testing.T) {
	s := newScript(t)
	s.out.seqs.Reset(math.MaxUint32)
	s.out.fresh = math.MaxUint32
	s.send([]byte("last"))
	assert.Equal(t, [][]byte{whole(math.MaxUint32, "last")}, s.pull())
	require.ErrorIs(t, s.Send(nil, [32]byte{}), drive.ErrWouldBlock)
	s.must(complete(math.MaxUint32))
	assert.ErrorIs(t, s.Send(nil, [32]byte{}), ErrExhausted)
	assert.ErrorIs(t, s.Err(), ErrExhausted)
}

func TestKeepalivesAndDeath(t *testing.T) {
	s := newScript(t)
	heard := s.now
	for attempt := range uint16(100) {
		k := inner.ParseKeepalive(s.next()[0])
		require.Equal(t, heard+5*time.Second+time.Duration(attempt)*200*ms, s.now)
		require.Equal(t, []uint16{attempt, 200}, []uint16{k.Attempt, k.TimeoutMillis})
	}
	assert.Empty(t, s.next())
	assert.Equal(t, heard+25*time.Second, s.now)
	assert.ErrorIs(t, s.Err(), ErrTimeout)
}

func TestOnlyAFirstKeepaliveIsTimed(t *testing.T) {
	s := rawScript(t, Config{})
	assert.Equal(t, []time.Duration{0, time.Second}, s.gaps(2, "k"))
	s.now += ms
	s.must(inner.Keepalive{}.Append(nil, inner.CmdKeepaliveAck))
	assert.Equal(t, time.Second, s.rto())
	assert.Zero(t, inner.ParseKeepalive(s.next()[0]).Attempt)
}

func TestAnAnsweredKeepaliveEndsTheBackoff(t *testing.T) {
	s := newScript(t)
	s.send(noise(10))
	for commands(s.next()) != "k" {
		require.NoError(t, s.Err())
	}
	s.must(inner.Keepalive{}.Append(nil, inner.CmdKeepaliveAck))
	assert.Equal(t, []time.Duration{0}, s.gaps(1, "s"))
}
