package session

import (
	"crypto/ed25519"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/protocols/iwp/codec"
	"github.com/wiresocket-go/stack/protocols/iwp/internal/inner"
)

func TestRotationWaitsForItsAcknowledgement(t *testing.T) {
	s := newScript(t)
	s.Rotate(s.now)
	offer := s.pull()
	r := inner.ParseRotate(offer[0])
	assert.EqualValues(t, 5000, r.LifetimeMillis)
	s.Rotate(s.now) // one at a time
	s.must(inner.Ack{Flags: inner.AckRotation, Bitmap: 1}.Append(nil))
	assert.Equal(t, offer, s.next(), "repeated, under the old key")
	assert.Equal(t, 210*ms, s.now)

	s.must(append([]byte{1, 'q', 2, 0, 0, 0, 0, 0, 0, 0}, r.Nonce[:8]...))
	key, err := codec.Exchange(r.Key, secret(t, 2).Public(), secret(t, 2), r.Nonce)
	require.NoError(t, err)
	s.from = codec.NewCipher(key)
	s.send(nil)
	s.Pull(s.now, &s.batch)
	header, err := codec.ParseDataHeader(s.batch.Messages()[0].Data)
	require.NoError(t, err)
	assert.EqualValues(t, 3, header.Counter, "the counter runs on")
	assert.Equal(t, "s", commands(s.pull()))
}

// offer returns an r of side 2, and the key that it announces.
func (s *script) offer(seed byte) (inner.Rotate, *codec.Cipher) {
	own := secret(s.t, seed)
	r := inner.Rotate{LifetimeMillis: 700, Nonce: [32]byte{seed}, Key: own.Public()}
	key, err := codec.Exchange(r.Key, secret(s.t, 1).Public(), own, r.Nonce)
	require.NoError(s.t, err)
	return r, codec.NewCipher(key)
}

func TestThePeersKeysOverlapForTheirLifetime(t *testing.T) {
	s := newScript(t)
	first := s.to
	r2, second := s.offer(20)
	r3, third := s.offer(30)
	for range 2 * curveOpsBurst { // a repeat costs no key agreement
		s.must(r2.Append(nil))
		require.Equal(t, [][]byte{r2.Ack().Append(nil)}, s.pull())
	}
	s.now += time.Second
	s.must(whole(0, "the old key lasts until the new one is used"))
	s.to = second
	s.must(r3.Append(nil))
	s.to = first
	assert.ErrorIs(t, s.say(r2.Append(nil)), errStaleRotation)
	s.now += 699 * ms
	s.must(whole(1, "late"))
	s.now += ms
	assert.ErrorIs(t, s.say(whole(2, "too late")), errForged)
	s.to = third
	s.must(whole(2, "new"))
	assert.EqualValues(t, 2, s.Stats().PeerRotations)
}

func TestCurveOperationsAreLimited(t *testing.T) {
	s := newScript(t)
	var route inner.Route
	route.Sign(ed25519.NewKeyFromSeed(make([]byte, 32)))
	routes := inner.AppendRoutes(nil, []inner.Route{route, route})
	for range maxUnreadRoutes {
		s.must(routes)
	}
	r, _ := s.offer(20)
	assert.ErrorIs(t, s.say(r.Append(nil)), errOverLimit)
	_, err := s.RecvRoutes()
	require.NoError(t, err)
	assert.ErrorIs(t, s.say(routes), errOverLimit)
	s.now += time.Second
	s.must(routes, r.Append(nil))
	s.must(routes)
	assert.Len(t, s.routes, maxUnreadRoutes)
}

func TestAdviceMovesTheCap(t *testing.T) {
	s := newScript(t)
	advise := func(cmd byte, kib uint16, millis uint32) int64 {
		s.must(inner.Advice{KiBPerSecond: kib, LifetimeMillis: millis}.Append(nil, cmd))
		return s.Stats().RateCap >> 10
	}
	assert.Zero(t, advise('d', 100, 1000), "there is no cap to raise")
	s.rates.sent = meter{since: s.now, last: 500 << 10}
	assert.EqualValues(t, 400, advise('c', 100, 1000))
	assert.EqualValues(t, 300, advise('c', 100, 1000))
	assert.EqualValues(t, 16, advise('c', 9999, 1000))
	assert.EqualValues(t, 66, advise('d', 50, 3_600_000))
	for range 60 {
		require.NotZero(t, s.Stats().RateCap)
		s.must(whole(0, "alive"))
		s.now += time.Second
		s.pull()
	}
	assert.Zero(t, s.Stats().RateCap, "a minute at most")
	assert.EqualValues(t, 16, advise('c', 9999, 1000))
}

func TestKeepalivesCarryTheLimits(t *testing.T) {
	s := rawScript(t, Config{SendLimit: 5000, ReceiveLimit: 7000, Epoch: time.UnixMilli(1234)})
	s.must(inner.Keepalive{Limit: 1}.Append(nil, inner.CmdKeepalive))
	sent := s.pull()
	require.Equal(t, "lk", commands(sent))
	assert.Equal(t, inner.Keepalive{Limit: 7000, Time: 1234}, inner.ParseKeepalive(sent[0]))
	assert.Equal(t, inner.Keepalive{TimeoutMillis: 1000, Limit: 5000, Use: 4 * 106, Time: 1234}, inner.ParseKeepalive(sent[1]))
	for limit, want := range map[uint64]int64{0: 5000, 3000: 3000, 1 << 63: 5000} {
		s.must(inner.Keepalive{Limit: limit}.Append(nil, inner.CmdKeepaliveAck))
		assert.Equal(t, want, s.Stats().RateCap)
	}
}

func TestVersionNegotiation(t *testing.T) {
	s := newScript(t)
	for ask, want := range map[string]string{
		"\x01u\x01\x01": "\x01v\x01\x01", "\x09u\x00\x09": "\x01v\x01\x01", "\x01u\x02\x09": "\x01v\x00\x01", "\x01u\x00\x00": "\x01v\x00\x01",
	} {
		s.must([]byte(ask))
		assert.Equal(t, [][]byte{[]byte(want)}, s.pull())
	}
	s.Negotiate(s.now)
	assert.Equal(t, []time.Duration{0, 200 * ms}, s.gaps(2, "u"))
	s.must([]byte("\x07v\x01\x07"))
	answer, err := s.Negotiated()
	require.NoError(t, err)
	assert.Equal(t, inner.Versions{Low: 1, High: 7}, answer)
}

func TestUnsentAnswersAreBounded(t *testing.T) {
	s := newScript(t)
	for i := range 5000 {
		_ = s.say([]byte("\x01u\x01\x01"))
		s.must(whole(uint32(i%2), "x"))
	}
	assert.Len(t, s.pull(), maxControl+2*messageWindow)
}
