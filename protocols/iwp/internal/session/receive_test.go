package session

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/batchio/drive"
	"github.com/wiresocket-go/stack/crypto"
	"github.com/wiresocket-go/stack/protocols/iwp/codec"
	"github.com/wiresocket-go/stack/protocols/iwp/internal/inner"
)

func (s *script) expect(message []byte) {
	s.t.Helper()
	got, err := s.Recv([]byte{})
	require.NoError(s.t, err)
	require.Equal(s.t, message, got)
}

func TestAnyAlignedFragmentationIsAccepted(t *testing.T) {
	s, m := newScript(t), noise(2501)
	s.must(rest(0, 2000, m[2000:]), rest(0, 5008, noise(16)), rest(0, 992, m[992:2048]))
	assert.Equal(t, [][]byte{partial(0, 0b010)}, s.pull(), "the last KiB is not known to be whole")
	s.must(start(0, m, 500))
	arrived := s.now
	assert.Equal(t, [][]byte{partial(0, 0b110)}, s.next())
	assert.LessOrEqual(t, s.now-arrived, 25*ms)
	assert.Equal(t, 3*1024, s.Stats().BytesHeld, "what lay past the total is gone")
	s.must(rest(0, 496, m[496:992]))
	assert.Equal(t, [][]byte{complete(0)}, s.pull())
	s.expect(m)
	assert.Zero(t, s.Stats().BytesHeld)
}

func TestMessagesAreDeliveredOnceInOrderOfCompletion(t *testing.T) {
	s := newScript(t)
	s.must(append(whole(2, "two"), "ignored"...), whole(0, ""))
	assert.Equal(t, [][]byte{complete(2), complete(0)}, s.pull())
	s.expect([]byte("two"))
	s.expect([]byte{})
	s.must(whole(2, "two"), rest(0, 16, noise(16)))
	assert.Equal(t, [][]byte{complete(2), complete(0)}, s.pull(), "the first q may have been lost")
	_, err := s.Recv(nil)
	assert.ErrorIs(t, err, drive.ErrWouldBlock)
}

func TestBadPacketsAreCountedAndChangeNothing(t *testing.T) {
	var recorded []byte
	prepare := func() *script {
		s := newScript(t)
		recorded = s.packet(inner.Advice{KiBPerSecond: 1, LifetimeMillis: 9000}.Append(nil, inner.CmdSlowDown))
		require.NoError(t, s.Receive(s.now, home, slices.Clone(recorded)))
		s.must(start(0, noise(2000), 1024))
		s.send(noise(10))
		s.pull()
		s.send(noise(10))
		s.now += time.Second
		return s
	}
	sealed := func(p []byte) func(*script) []byte { return func(s *script) []byte { return s.packet(p) } }
	for name, packet := range map[string]func(*script) []byte{
		"replay":    func(*script) []byte { return recorded },
		"truncated": func(s *script) []byte { return s.packet(whole(1, "x"))[:60] },
		"forged": func(*script) []byte {
			return codec.NewCipher(crypto.Key{9}).Seal(nil, codec.DataHeader{Counter: 1 << 40}, whole(1, "x"))
		},
		"reflected":          func(s *script) []byte { return s.from.Seal(nil, codec.DataHeader{Counter: 99}, whole(1, "x")) },
		"other version":      sealed(append([]byte{0}, whole(1, "x")[1:]...)),
		"unknown command":    sealed([]byte("\x01z and more")),
		"short whole":        sealed(whole(1, "xyz")[:44]),
		"past the total":     sealed(rest(0, 2000, noise(16))),
		"past 65536":         sealed(rest(1, 65520, noise(32))),
		"past the window":    sealed(whole(1024, "x")),
		"ack of no message":  sealed(partial(2, 1)),
		"ack before sending": sealed(complete(1)),
		"low-order rotation": sealed(inner.Rotate{}.Append(nil)),
		"forged routes":      sealed(inner.AppendRoutes(nil, []inner.Route{{Source: [32]byte{9}}, {}})),
	} {
		s := prepare()
		state := func() string { return fmt.Sprint(s.Session, s.in.open[0], s.out.messages[0], s.out.messages[1]) }
		s.stats.PacketsDropped++
		want := state()
		s.stats.PacketsDropped--
		assert.Error(t, s.Receive(s.now, elsewhere, packet(s)), name)
		assert.Equal(t, want, state(), name)
	}
}

func TestAPeerThatContradictsItselfEndsTheSession(t *testing.T) {
	m := noise(2000)
	otherTotal := start(0, m, 1024)
	otherTotal[5]++
	for name, p := range map[string][]byte{
		"wrong hash": rest(0, 1024, noise(976)), "other total": otherTotal, "other hash": start(0, make([]byte, 2000), 1024),
	} {
		s := newScript(t)
		s.must(start(0, m, 1024))
		assert.ErrorIs(t, s.say(p), ErrPeerBroken, name)
		_, err := s.Recv(nil)
		assert.ErrorIs(t, err, ErrPeerBroken, name)
	}
}

func TestFragmentsTakeAtMostTwoMiB(t *testing.T) {
	s := newScript(t)
	for i := range 3000 {
		err := s.say(rest(uint32(i/60), i%60*1024, noise(16)))
		require.Equal(t, i < 2048, err == nil, i)
	}
	assert.Equal(t, 2<<20, s.Stats().BytesHeld)
}

func TestAStalledReaderWithholdsCompletion(t *testing.T) {
	s := newScript(t)
	for seq := range uint32(maxUnread) {
		s.must(whole(seq, "x"))
	}
	s.pull()
	s.must(whole(maxUnread, "last"), rest(maxUnread, 0, []byte("too late")))
	assert.Equal(t, [][]byte{partial(maxUnread, 1)}, s.next())
	s.expect([]byte("x"))
	assert.Equal(t, [][]byte{complete(maxUnread)}, s.pull())
	for range maxUnread - 1 {
		s.expect([]byte("x"))
	}
	s.expect([]byte("last"))
}

func TestTheAddressFollowsOnlyTheHighestCounter(t *testing.T) {
	s := newScript(t)
	older, newer := s.packet(whole(0, "a")), s.packet(whole(1, "b"))
	require.NoError(t, s.Receive(s.now, elsewhere, newer))
	require.NoError(t, s.Receive(s.now, home, older))
	s.Pull(s.now, &s.batch)
	assert.Equal(t, elsewhere.Remote, s.batch.Messages()[0].Addr)
}

// FuzzSession plays an authentic peer that says anything.
func FuzzSession(f *testing.F) {
	f.Add(start(0, noise(40), 16), rest(0, 16, noise(40)[16:]), complete(0), uint16(300))
	f.Add(rest(3, 65520, noise(16)), partial(0, 0b111), whole(3, "x"), uint16(5000))
	f.Add(inner.Rotate{Key: [32]byte{9}}.Append(nil), inner.Keepalive{Limit: 1}.Append(nil, 'l'), inner.Advice{}.Append(nil, 'c'), uint16(1))
	f.Fuzz(func(t *testing.T, a, b, c []byte, pause uint16) {
		s := newScript(t)
		s.send(noise(3000))
		for _, p := range [][]byte{a, b, c, b, a} {
			s.pull()
			require.Greater(t, s.Deadline(), s.now)
			_ = s.say(p)
			s.now += time.Duration(pause) * ms
		}
		for s.Readable() {
			_, err := s.Recv(nil)
			require.NoError(t, err)
		}
		held := 0
		for _, m := range s.in.open {
			held += m.held
		}
		require.Equal(t, held, s.in.held)
	})
}
