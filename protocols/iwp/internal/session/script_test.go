package session

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/batchio"
	"github.com/wiresocket-go/stack/crypto"
	"github.com/wiresocket-go/stack/protocols/iwp/codec"
	"github.com/wiresocket-go/stack/protocols/iwp/internal/inner"
)

const ms = time.Millisecond

var (
	home      = Address{Remote: netip.MustParseAddrPort("192.0.2.1:1")}
	elsewhere = Address{Remote: netip.MustParseAddrPort("192.0.2.2:2")}
)

func seeded(seed byte) *rand.ChaCha8 { return rand.NewChaCha8([32]byte{seed}) }

func secret(t testing.TB, seed byte) crypto.PrivateKey {
	key, err := crypto.GenerateKey(seeded(seed))
	require.NoError(t, err)
	return key
}

func noise(size int) []byte {
	p := make([]byte, size)
	_, _ = seeded(byte(size)).Read(p)
	return p
}

// newSide returns side 1 or 2 of one session.
func newSide(t testing.TB, side byte, peer Address, cfg Config) *Session {
	cfg.Rand = seeded(10 + side)
	if cfg.RotateEvery == 0 {
		cfg.RotateEvery = 10 * time.Minute
	}
	s, err := New(0, Terms{
		Address: peer, TX: crypto.Key{side}, RX: crypto.Key{3 - side},
		Ephemeral: secret(t, side), PeerEphemeral: secret(t, 3-side).Public(),
	}, cfg)
	require.NoError(t, err)
	return s
}

// script plays side 2 by hand.
type script struct {
	*Session
	t        testing.TB
	now      time.Duration
	count    uint64
	to, from *codec.Cipher
	batch    batchio.Batch
}

// newScript answers the first keepalive after 10 ms, so that the RTO is 200 ms.
func newScript(t testing.TB) *script {
	s := rawScript(t, Config{})
	require.Equal(t, "k", commands(s.pull()))
	s.now = 10 * ms
	s.must(inner.Keepalive{}.Append(nil, inner.CmdKeepaliveAck))
	return s
}

func rawScript(t testing.TB, cfg Config) *script {
	return &script{Session: newSide(t, 1, home, cfg), t: t, to: codec.NewCipher(crypto.Key{2}), from: codec.NewCipher(crypto.Key{1})}
}

func (s *script) packet(p []byte) []byte {
	s.count++
	return s.to.Seal(nil, codec.DataHeader{Counter: s.count - 1}, p)
}

func (s *script) say(p []byte) error { return s.Receive(s.now, home, s.packet(p)) }

func (s *script) must(messages ...[]byte) {
	s.t.Helper()
	for _, p := range messages {
		require.NoError(s.t, s.say(p))
	}
}

func (s *script) send(p []byte) { require.NoError(s.t, s.Send(p, codec.Hash(p))) }

// pull returns the inner messages that are due.
func (s *script) pull() (messages [][]byte) {
	for more := true; more; s.batch.Reset() {
		more = s.Pull(s.now, &s.batch)
		for _, m := range s.batch.Messages() {
			for packet := range m.Datagrams() {
				p, ok := s.from.Open(packet)
				require.True(s.t, ok, "sealed under another key")
				messages = append(messages, slices.Clone(p))
			}
		}
	}
	return messages
}

// next moves on to the next instant at which something is sent, or the session ends.
func (s *script) next() [][]byte {
	for {
		messages := s.pull()
		if len(messages) > 0 || s.Err() != nil {
			return messages
		}
		require.Greater(s.t, s.Deadline(), s.now)
		s.now = s.Deadline()
	}
}

func commands(messages [][]byte) (all string) {
	for _, p := range messages {
		all += string(p[1])
	}
	return all
}

// start is an s with the first n bytes of message.
func start(seq uint32, message []byte, n int) []byte {
	f := inner.Fragment{First: true, Last: n == len(message), Seq: seq, Total: len(message), Hash: codec.Hash(message), Data: message[:n]}
	return f.Append(nil)
}

func whole(seq uint32, message string) []byte { return start(seq, []byte(message), len(message)) }

func rest(seq uint32, offset int, data []byte) []byte {
	return (&inner.Fragment{Seq: seq, Offset: offset, Data: data}).Append(nil)
}

func partial(seq uint32, bitmap uint64) []byte {
	return inner.Ack{Seq: seq, Bitmap: bitmap}.Append(nil)
}

func complete(seq uint32) []byte { return inner.Ack{Flags: inner.AckComplete, Seq: seq}.Append(nil) }
