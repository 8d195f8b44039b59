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

func TestARecvIntoThatFailsLeavesItsBufferAlone(t *testing.T) {
	setup{link: wan}.run(t, func(t *testing.T, p *pair) {
		const size = 500_000
		done := stream(p.ctx, reliable(p.client, 1), 1, size)
		last := bytes.Repeat([]byte{0xee}, size)
		timeouts := 0
		for {
			ctx, cancel := context.WithTimeout(p.ctx, 70*time.Millisecond)
			_, err := p.server.Channel(1).RecvInto(ctx, last)
			cancel()
			if err == nil {
				break
			}
			require.ErrorIs(t, err, context.DeadlineExceeded)
			require.Equal(t, size, bytes.Count(last, []byte{0xee}), "a program may go on showing the last event")
			timeouts++
		}
		require.NoError(t, <-done)
		assert.Greater(t, timeouts, 2)
	})
}

func TestARecvInPlaceThatGivesUpMidwayLosesNothing(t *testing.T) {
	setup{link: wan}.run(t, func(t *testing.T, p *pair) {
		const size = 500_000
		done := stream(p.ctx, reliable(p.client, 1), 1, size)
		var abandoned [][]byte
		placed := false
		for {
			buf := make([]byte, size)
			ctx, cancel := context.WithTimeout(p.ctx, 70*time.Millisecond)
			e, err := p.server.Channel(1).RecvInPlace(ctx, buf)
			cancel()
			if err == nil {
				assert.True(t, bytes.Equal(numbered(make([]byte, size), 0), e.Payload))
				break
			}
			require.ErrorIs(t, err, context.DeadlineExceeded)
			placed = placed || bytes.Count(buf, []byte{0}) < size
			clear(buf)
			abandoned = append(abandoned, buf)
		}
		require.NoError(t, <-done)
		require.Greater(t, len(abandoned), 2)
		require.True(t, placed)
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
