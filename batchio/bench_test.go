package batchio

import (
	"net"
	"net/netip"
	"testing"

	"github.com/stretchr/testify/require"
)

func BenchmarkPingPong(b *testing.B) {
	for name, cfg := range map[string]Config{"default": {}, "portable": {Portable: true}} {
		b.Run(name, func(b *testing.B) {
			client, server := listen(b, loopback, cfg), listen(b, loopback, cfg)
			run := bounce(b, client, server, train(server, 64, 0))
			b.ReportAllocs()
			b.ResetTimer()
			run(b.N)
		})
	}
	b.Run("package net", func(b *testing.B) {
		client, server := listenUDP(b), listenUDP(b)
		echo := func(c *net.UDPConn, buf []byte) error {
			n, from, err := c.ReadFromUDPAddrPort(buf)
			if err == nil {
				_, err = c.WriteToUDPAddrPort(buf[:n], from)
			}
			return err
		}
		go func() {
			for buf := make([]byte, 64); ; {
				if echo(server, buf) != nil {
					return
				}
			}
		}()
		buf := make([]byte, 64)
		_, err := client.WriteTo(buf, server.LocalAddr())
		for err == nil && b.Loop() {
			err = echo(client, buf)
		}
		require.NoError(b, err)
	})
}

// BenchmarkBulk sends full batches, four at a time so that none is lost. It
// needs a receive buffer of a few megabytes.
func BenchmarkBulk(b *testing.B) {
	for name, cfg := range modes {
		b.Run(name, func(b *testing.B) {
			tx, rx := listen(b, loopback, cfg), listen(b, loopback, cfg)
			if rx.Stats().ReadBuffer < 2<<20 {
				b.Skip("the receive buffer is capped")
			}
			var batch Batch
			for batch.Next(1232) != nil {
				batch.Add(1232, rx.LocalAddr(), netip.Addr{})
			}
			inFlight, received := make(chan struct{}, 4), 0
			start(b, rx, func(msgs []Message) {
				for i := range msgs {
					received += len(msgs[i].Data)
				}
				for ; received >= batch.Len(); received -= batch.Len() {
					<-inFlight
				}
			})
			b.SetBytes(int64(batch.Len()))
			b.ReportAllocs()
			for b.Loop() {
				inFlight <- struct{}{}
				if err := tx.WriteBatch(batch.Messages()); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}

func BenchmarkListenAndClose(b *testing.B) {
	b.ReportAllocs()
	for b.Loop() {
		s, err := Listen(loopback, Config{})
		require.NoError(b, err)
		require.NoError(b, s.Close())
	}
}
