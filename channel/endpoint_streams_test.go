package channel

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/wire"
)

// newStreamNetwork joins a client, which is end 0, and a server.
func newStreamNetwork(t *testing.T, cfg EndpointConfig, maxStreams int) *network {
	n := newNetwork(t, cfg)
	for i := range n.ends {
		cfg.Streams = &StreamsConfig{Server: i == 1, MaxStreams: maxStreams, PeerMaxStreams: maxStreams}
		n.ends[i] = newEndpoint(t, cfg)
	}
	return n
}

func (n *network) streams(end int) *Streams { return n.ends[end].Set().Streams() }

func (n *network) settle() { n.run(func() {}) }

// streamPair returns both ends of a new stream that from has opened.
func (n *network) streamPair(from int) (opened, accepted *Stream) {
	opened, err := n.streams(from).Open()
	require.NoError(n.t, err)
	n.settle()
	accepted = n.streams(1 - from).Accept()
	require.NotNil(n.t, accepted)
	require.Equal(n.t, opened.ID(), accepted.ID())
	return opened, accepted
}

// A copier writes data to one end of a stream and closes it, and reads the other. Each end
// acts only after its watcher has been called.
type copier struct {
	from, to           *Stream
	data, got          []byte
	written            int
	mayWrite, mayRead  wakeFlag
	closed, paused, ok bool
}

type wakeFlag bool

func (w *wakeFlag) Changed() { *w = true }

func (n *network) newCopier(from int, data []byte) *copier {
	c := &copier{data: data, mayWrite: true, mayRead: true}
	c.from, c.to = n.streamPair(from)
	c.from.Watch(&c.mayWrite)
	c.to.Watch(&c.mayRead)
	return c
}

func (c *copier) step(t *testing.T) {
	if bool(c.mayWrite) && !c.closed {
		c.mayWrite = false
		n, err := c.from.Write(c.data[c.written:])
		c.written += n
		if !errors.Is(err, ErrWouldBlock) {
			require.NoError(t, errors.Join(err, c.from.Close()))
			c.closed = true
		}
	}
	if bool(c.mayRead) && !c.paused && !c.ok {
		c.mayRead = false
		more, err := io.ReadAll(c.to)
		c.got = append(c.got, more...)
		if !errors.Is(err, ErrWouldBlock) {
			require.NoError(t, errors.Join(err, c.to.Close()))
			require.True(t, bytes.Equal(c.data, c.got))
			c.ok = true
		}
	}
}

func (n *network) runCopiers(copiers ...*copier) {
	n.run(func() {
		n.streams(0).Notify()
		n.streams(1).Notify()
		for _, c := range copiers {
			c.step(n.t)
		}
	})
}

func TestEndpointsCarryStreamsBothWaysAndFreeThem(t *testing.T) {
	for _, k := range []struct {
		packetSize, loss, repeat, size int
		jitter                         time.Duration
	}{{1200, 0, 0, 150_000, 0}, {64, 5, 0, 5000, 0}, {200, 30, 20, 20_000, 30 * time.Millisecond}, {65507, 10, 10, 150_000, tick}} {
		t.Run(fmt.Sprint(k), func(t *testing.T) {
			n := newStreamNetwork(t, EndpointConfig{PacketSize: k.packetSize, Limits: small}, 0)
			n.loss = k.loss
			n.repeat = k.repeat
			n.jitter = k.jitter
			var copiers []*copier
			for i, size := range []int{0, 1, k.size / 7, k.size, k.size, k.size} {
				copiers = append(copiers, n.newCopier(i%2, noise[i:][:size]))
			}
			n.runCopiers(copiers...)
			for i, c := range copiers {
				assert.True(t, c.ok, "stream %d", i)
				assert.NoError(t, c.from.Flush(c.from.Written()), "stream %d", i)
			}
			for _, e := range n.ends {
				assert.Zero(t, e.set.streams.Held())
			}
			assert.LessOrEqual(t, n.largest, k.packetSize)
		})
	}
}

func TestStreamsThatAreNotReadDelayNoOther(t *testing.T) {
	n := newStreamNetwork(t, EndpointConfig{Limits: small}, 0)
	var copiers []*copier
	for i := range 8 {
		c := n.newCopier(0, noise[i:][:100_000])
		c.paused = i < 7
		copiers = append(copiers, c)
	}
	n.runCopiers(copiers...)
	require.True(t, copiers[7].ok)
	unread, _ := n.ends[1].Set().Memory().Backlog()
	assert.LessOrEqual(t, unread, int64(small.Buffer/2))

	for _, c := range copiers {
		c.paused = false
	}
	n.runCopiers(copiers...)
	for i, c := range copiers {
		assert.True(t, c.ok, "stream %d", i)
	}
}

func TestAStreamCountsAgainstMaxStreamsUntilItsAcceptorClosesIt(t *testing.T) {
	n := newStreamNetwork(t, EndpointConfig{}, 1)
	n.loss = 30
	for range 5 {
		opened, accepted := n.streamPair(0)
		require.NoError(t, opened.Abort(1))
		n.settle()
		_, err := n.streams(0).Open()
		require.ErrorIs(t, err, ErrWouldBlock)
		require.NoError(t, accepted.Close())
		n.settle()
	}
}

func TestAnAbortWithdrawsWhatIsUnreadAndCarriesItsCode(t *testing.T) {
	const code = 1<<64 - 1
	n := newStreamNetwork(t, EndpointConfig{PacketSize: minPacketSize}, 0)
	opened, accepted := n.streamPair(1)
	_, err := opened.Write(noise[:500])
	require.NoError(t, errors.Join(err, opened.CloseWrite()))
	n.settle()
	require.NoError(t, opened.Abort(code))
	n.settle()

	_, err = accepted.Read(make([]byte, 1))
	assert.Equal(t, &StreamError{Code: code, Remote: true}, err)
	_, err = accepted.Write([]byte{1})
	assert.Equal(t, &StreamError{Code: code, Remote: true}, err)
	assert.Equal(t, &StreamError{Code: code}, opened.Flush(0))
}

func TestClosingTheSetFailsItsStreamsAfterWhatHasArrived(t *testing.T) {
	n := newStreamNetwork(t, EndpointConfig{}, 0)
	opened, accepted := n.streamPair(0)
	_, err := opened.Write([]byte("arrived"))
	require.NoError(t, err)
	n.settle()
	_, err = accepted.Write([]byte("unsent"))
	require.NoError(t, err)
	var woken wakeFlag
	accepted.Watch(&woken)
	cause := errors.New("unplugged")
	n.ends[1].Set().Close(cause)

	assert.True(t, bool(woken))
	got, err := io.ReadAll(accepted)
	assert.Equal(t, "arrived", string(got))
	require.ErrorIs(t, err, cause)
	var lost *UndeliveredStreamsError
	require.ErrorAs(t, n.ends[1].Set().Undelivered(), &lost)
	assert.Equal(t, UndeliveredStreamsError{Streams: 1, Bytes: 6, Cause: cause}, *lost)
}

func TestAStreamOfHigherPriorityGoesAheadOfStreamsAndChannels(t *testing.T) {
	n := newStreamNetwork(t, EndpointConfig{}, 0)
	low, high := n.newCopier(0, noise[:100_000]), n.newCopier(0, noise[:100_000])
	high.from.SetPriority(1)
	require.NoError(t, n.channel(0, 1, true).Send(wire.Event{Payload: noise[:20_000]}))
	n.run(func() {
		n.streams(0).Notify()
		n.streams(1).Notify()
		low.step(t)
		high.step(t)
		if len(high.got) < len(high.data)/2 {
			require.Empty(t, low.got)
			require.False(t, n.channel(1, 1, false).Readable())
		}
	})
	assert.True(t, low.ok && high.ok && n.channel(1, 1, false).Readable())
}

func TestAWriterThatThePoolHeldBackIsWokenWhenOtherStreamsAreRead(t *testing.T) {
	n := newStreamNetwork(t, EndpointConfig{Limits: small}, 0)
	first, second := n.newCopier(0, noise[:64<<10]), n.newCopier(0, noise[:30_000])
	first.paused = true
	second.paused = true
	n.runCopiers(first)
	n.runCopiers(first, second)
	require.Less(t, second.written, len(second.data))

	first.paused = false
	n.runCopiers(first, second)
	assert.Equal(t, len(second.data), second.written)
}

func TestAnAbortedStreamIsFreedBeforeThePeersApplicationActs(t *testing.T) {
	n := newStreamNetwork(t, EndpointConfig{}, 0)
	opened, _ := n.streamPair(0)
	require.NoError(t, opened.Abort(0))
	n.settle()
	assert.Zero(t, n.ends[0].set.streams.Held())
}
