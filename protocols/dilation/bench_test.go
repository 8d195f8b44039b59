package dilation

import (
	"encoding/binary"
	"io"
	"net"
	"os"
	"regexp"
	"runtime/debug"
	"strconv"
	"testing"
	"time"

	"github.com/flynn/noise"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const (
	roundSize = 128 << 20
	writeSize = noise.MaxMsgLen - 16 // what suits bare Noise best
)

// timeRound writes roundSize bytes while it reads them, and returns how long that took.
func timeRound(b *testing.B, write func([]byte) (int, error), read func([]byte) (int, error)) time.Duration {
	start, written := time.Now(), make(chan struct{})
	go func() {
		defer close(written)
		for left := roundSize; left > 0; left -= writeSize {
			if _, err := write(period[:min(left, writeSize)]); err != nil {
				assert.NoError(b, err)
				return
			}
		}
	}()
	buf := make([]byte, noise.MaxMsgLen)
	for left := roundSize; left > 0; {
		n, err := read(buf)
		if err != nil {
			b.Fatal(err)
		}
		left -= n
	}
	<-written
	return time.Since(start)
}

// bareNoise returns the ends of a stream of Noise messages over TCP, each behind its
// length. It copies nothing beside the cipher, and allocates nothing.
func bareNoise(b *testing.B) (write, read func([]byte) (int, error)) {
	listener, err := net.Listen("tcp", loopback.String())
	require.NoError(b, err)
	near := dialTCP(b, listener.Addr().String())
	far, err := listener.Accept()
	require.NoError(b, err)
	b.Cleanup(func() { _, _ = listener.Close(), far.Close() })

	suite := noise.NewCipherSuite(noise.DH25519, noise.CipherChaChaPoly, noise.HashBLAKE2s)
	seal, open := noise.UnsafeNewCipherState(suite, [32]byte{1}, 0), noise.UnsafeNewCipherState(suite, [32]byte{1}, 0)
	out, length := make([]byte, 0, 4+noise.MaxMsgLen), make([]byte, 4)
	write = func(p []byte) (int, error) {
		frame, err := seal.Encrypt(binary.BigEndian.AppendUint32(out, uint32(len(p)+16)), nil, p)
		if err != nil {
			return 0, err
		}
		return near.Write(frame)
	}
	read = func(p []byte) (int, error) {
		if _, err := io.ReadFull(far, length); err != nil {
			return 0, err
		}
		p = p[:binary.BigEndian.Uint32(length)]
		if _, err := io.ReadFull(far, p); err != nil {
			return 0, err
		}
		p, err := open.Decrypt(p[:0], nil, p)
		return len(p), err
	}
	return write, read
}

// BenchmarkThroughput lets one subchannel and bare Noise take turns.
func BenchmarkThroughput(b *testing.B) {
	sender, receiver := directPair(b)
	near, far := dial(b, sender), accept(b, receiver)
	write, read := bareNoise(b)
	var ours, bare time.Duration
	for b.Loop() {
		ours += timeRound(b, near.Write, far.Read)
		bare += timeRound(b, write, read)
	}
	megabytes := float64(b.N) * roundSize / 1e6
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(megabytes/ours.Seconds(), "subchannel-MB/s")
	b.ReportMetric(megabytes/bare.Seconds(), "bare-MB/s")
	b.ReportMetric(bare.Seconds()/ours.Seconds(), "ratio")
}

// BenchmarkStalledReader reports the resident memory of the whole process, with both
// ends and the mailbox server in it, once the writer has come to a stop.
func BenchmarkStalledReader(b *testing.B) {
	for _, c := range []struct {
		name string
		fill func(*testing.B)
	}{
		{"our sender", func(b *testing.B) {
			sender, _ := directPair(b)
			s := dial(b, sender)
			for err := error(nil); err == nil; {
				require.NoError(b, s.SetWriteDeadline(time.Now().Add(time.Second)))
				_, err = s.Write(period)
			}
		}},
		{"a sender without a window", func(b *testing.B) {
			w, p := withScriptedPeer(b, Config{})
			p.connect()
			p.flood()
			until(b, w, w.full)
		}},
	} {
		b.Run(c.name, func(b *testing.B) {
			debug.FreeOSMemory() // what earlier benchmarks have left
			c.fill(b)
			for b.Loop() {
				time.Sleep(100 * time.Millisecond)
			}
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(residentMiB(b), "resident-MiB")
		})
	}
}

func residentMiB(b *testing.B) float64 {
	status, err := os.ReadFile("/proc/self/status")
	if err != nil {
		b.Skip("resident memory is read from Linux's /proc")
	}
	kiB, err := strconv.Atoi(string(regexp.MustCompile(`VmRSS:\s*(\d+)`).FindSubmatch(status)[1]))
	require.NoError(b, err)
	return float64(kiB) / 1024
}
