package wiresocket_test

import (
	"bytes"
	"context"
	"io"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/batchio/simnet"
	"github.com/wiresocket-go/stack/wiresocket"
)

// fastLink is as fast as loopback, and carries packets of any size.
var fastLink = simnet.Link{Delay: 50 * time.Microsecond, Rate: 4000 * simnet.Mbit, Queue: 100 * time.Millisecond}

func TestOnlyAFastPathGetsPacketsAboveJumboFrames(t *testing.T) {
	slower := fastLink
	slower.Rate = 1000 * simnet.Mbit
	for _, c := range []struct {
		link simnet.Link
		want int
	}{{fastLink, 32_736}, {withMTU(fastLink, 16_356), 16_356}, {withMTU(fastLink, 8972), 8972}, {withMTU(fastLink, 1472), 1472}, {slower, 8972}} {
		setup{link: c.link}.run(t, func(t *testing.T, p *pair) {
			p.transfer(300, 64<<10)
			expectSize(t, p.client, c.want)
			assert.Zero(t, p.client.Stats().BytesResent)
		})
	}
}

func TestTheLargestPacketsShrinkWithThePath(t *testing.T) {
	setup{link: fastLink}.run(t, func(t *testing.T, p *pair) {
		p.transfer(200, 64<<10)
		expectSize(t, p.client, 32_736)
		p.path.Set(withMTU(fastLink, 1472))
		start := time.Now()
		p.transfer(50, 64<<10)
		assert.Less(t, time.Since(start), 3*time.Second)
		p.transfer(200, 64<<10)
		expectSize(t, p.client, 1472)
	})
}

func TestARecvIntoThatGivesUpMidwayLosesNothing(t *testing.T) {
	setup{link: wan}.run(t, func(t *testing.T, p *pair) {
		const size = 500_000
		done := stream(p.ctx, reliable(p.client, 1), 1, size)
		var abandoned [][]byte
		for {
			buf := make([]byte, size)
			ctx, cancel := context.WithTimeout(p.ctx, 70*time.Millisecond)
			e, err := p.server.Channel(1).RecvInto(ctx, buf)
			cancel()
			if err == nil {
				assert.True(t, bytes.Equal(numbered(make([]byte, size), 0), e.Payload))
				break
			}
			require.ErrorIs(t, err, context.DeadlineExceeded)
			clear(buf)
			abandoned = append(abandoned, buf)
		}
		require.NoError(t, <-done)
		require.Greater(t, len(abandoned), 2)
		for _, buf := range abandoned {
			assert.Equal(t, size, bytes.Count(buf, []byte{0}), "the buffer is the caller's again")
		}
	})
}

func TestBlockedReadsOfAStreamGetEachByteOnce(t *testing.T) {
	setup{link: rough}.run(t, func(t *testing.T, p *pair) {
		const size = 200_000
		writer, err := p.client.OpenStream(p.ctx)
		require.NoError(t, err)
		reader, err := p.server.AcceptStream(p.ctx)
		require.NoError(t, err)
		var readers sync.WaitGroup
		var counts [3]int
		for i, length := range []int{100, 1500, 30_000} {
			readers.Go(func() {
				for buf := make([]byte, length); ; clear(buf) {
					n, err := reader.Read(buf)
					counts[i] += bytes.Count(buf, []byte{1})
					if err != nil {
						assert.ErrorIs(t, err, io.EOF)
						return
					}
					assert.Equal(t, n, bytes.Count(buf, []byte{1}))
				}
			})
		}
		_, err = writer.Write(bytes.Repeat([]byte{1}, size))
		require.NoError(t, err)
		require.NoError(t, writer.Close())
		readers.Wait()
		assert.Equal(t, size, counts[0]+counts[1]+counts[2])
		require.NoError(t, reader.Close())
	})
}

// With many blocked calls, a Pull looks first at the channels whose data has moved.
func TestCallsOnManyChannelsAreWokenAtOnce(t *testing.T) {
	setup{link: simnet.Link{Delay: 100 * time.Microsecond}}.run(t, func(t *testing.T, p *pair) {
		var readers sync.WaitGroup
		for id := range uint8(100) {
			ch := p.server.Channel(id)
			readers.Go(func() {
				_, err := ch.Recv(p.ctx)
				assert.NoError(t, err)
				_, err = ch.Recv(p.ctx)
				assert.ErrorIs(t, err, wiresocket.ErrClosed)
			})
		}
		for id := range uint8(100) {
			require.NoError(t, reliable(p.client, id).Send(p.ctx, wiresocket.Event{}))
			time.Sleep(10 * time.Microsecond)
		}
		time.Sleep(200 * time.Microsecond)
		start := time.Now()
		for id := range uint8(100) {
			go func() { _ = p.server.Channel(id).Close() }()
		}
		readers.Wait()
		assert.Zero(t, time.Since(start))
	})
}
