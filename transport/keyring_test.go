package transport_test

import (
	"encoding/binary"
	"io"
	"math"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/crypto"
	"github.com/wiresocket-go/stack/transport"
	"github.com/wiresocket-go/stack/wire"
)

const (
	headerSize  = 13 // a type, the index and the counter
	rekeyAfter  = time.Minute
	expireAfter = 20 * time.Second
)

// sessions returns the two ends of a handshake, which both have the given index.
func sessions(index uint32) (initiator, responder *transport.Session) {
	up := crypto.Key{1, byte(index)}
	down := crypto.Key{2, byte(index)}
	return transport.NewSession(transport.Config{SendKey: up, RecvKey: down, LocalIndex: index, RemoteIndex: index}),
		transport.NewSession(transport.Config{SendKey: down, RecvKey: up, LocalIndex: index, RemoteIndex: index})
}

type end struct {
	transport.Keyring
	dropped []uint32
}

func newEnd() *end {
	e := new(end)
	e.Init(transport.KeyringConfig{
		RekeyAfterTime: rekeyAfter, ExpireAfterTime: expireAfter,
		Dropped: func(index uint32) { e.dropped = append(e.dropped, index) },
	})
	return e
}

func (e *end) seal(t testing.TB, now time.Duration, text string) []byte {
	t.Helper()
	index, counter, err := e.Header()
	require.NoError(t, err)
	packet := make([]byte, 1, headerSize+len(text)+wire.TagSize)
	packet = binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint32(packet, index), counter)
	packet, err = e.Seal(now, append(packet, text...), headerSize)
	require.NoError(t, err)
	return packet
}

// open leaves packet as it is.
func (e *end) open(now time.Duration, packet []byte) (transport.Packet, error) {
	return e.Open(now, append([]byte(nil), packet...), headerSize, binary.BigEndian.Uint32(packet[1:]), binary.BigEndian.Uint64(packet[5:]))
}

func pass(t testing.TB, now time.Duration, from, to *end, text string) {
	t.Helper()
	p, err := to.open(now, from.seal(t, now, text))
	require.NoError(t, err)
	require.Equal(t, text, string(p.Plaintext))
}

func shakeHands(now time.Duration, initiator, responder *end, index uint32) {
	i, r := sessions(index)
	responder.Stage(r)
	initiator.Install(now, i)
}

func connected(t testing.TB) (client, server *end) {
	client = newEnd()
	server = newEnd()
	shakeHands(0, client, server, 1)
	pass(t, 0, client, server, "hello")
	pass(t, 0, server, client, "welcome")
	return client, server
}

func TestAResponderSendsOnlyAfterTheInitiatorHas(t *testing.T) {
	client, server := newEnd(), newEnd()
	shakeHands(0, client, server, 1)
	_, _, err := server.Header()
	assert.ErrorIs(t, err, transport.ErrNoKeys)
	_, err = server.Seal(0, make([]byte, 0, 64), 0)
	assert.ErrorIs(t, err, transport.ErrNoKeys)

	pass(t, 0, client, server, "")
	assert.True(t, server.State().Confirmed)
	assert.False(t, client.State().Confirmed)
	pass(t, 0, server, client, "welcome")
	assert.Equal(t, transport.KeyState{DueAt: transport.Never, Confirmed: true}, client.State())
}

func TestARekeyLosesNoPacketAndThenDropsTheOldKeys(t *testing.T) {
	client, server := connected(t)
	late := client.seal(t, 0, "late")
	tooLate := client.seal(t, 0, "too late")
	shakeHands(time.Second, client, server, 2)
	pass(t, time.Second, server, client, "under the old keys")
	assert.Equal(t, transport.Never, client.Deadline(), "the old keys stay until the peer uses the new")

	p, err := server.open(2*time.Second, client.seal(t, 2*time.Second, "new"))
	require.NoError(t, err)
	assert.Equal(t, transport.Packet{Counter: 3, Plaintext: []byte("new"), Newest: true}, p, "counters run on")
	assert.EqualValues(t, 2, server.Current().LocalIndex())
	p, err = server.open(3*time.Second, late)
	require.NoError(t, err)
	assert.False(t, p.Newest)

	require.Equal(t, 5*time.Second, server.Deadline())
	assert.False(t, server.Expire(5*time.Second))
	_, err = server.open(5*time.Second, tooLate)
	assert.ErrorIs(t, err, transport.ErrWrongIndex)
	assert.Equal(t, []uint32{1}, server.dropped)
	assert.Equal(t, transport.Never, server.Deadline())
}

func TestAStagedSessionDisturbsNothingUntilItIsUsed(t *testing.T) {
	client, server := connected(t)
	initiator, responder := sessions(3)
	_, abandoned := sessions(2)
	server.Stage(abandoned)
	server.Stage(responder)
	assert.Equal(t, []uint32{2}, server.dropped)
	pass(t, 0, server, client, "still the first keys")

	client.Install(0, initiator)
	damaged := client.seal(t, 0, "data")
	damaged[0] ^= 1
	_, err := server.open(0, damaged)
	assert.ErrorIs(t, err, transport.ErrForged, "the header is authenticated")
	assert.EqualValues(t, 1, server.Current().LocalIndex())
}

func TestHandshakesThatCrossLeaveBothEndsWorking(t *testing.T) {
	a, b := connected(t)
	aInitiator, bResponder := sessions(2)
	bInitiator, aResponder := sessions(3)
	a.Stage(aResponder)
	b.Stage(bResponder)
	a.Install(0, aInitiator)
	b.Install(0, bInitiator)
	for now := time.Duration(0); now < 10*time.Second; now += time.Second {
		fromA := a.seal(t, now, "a")
		pass(t, now, b, a, "b")
		p, err := b.open(now, fromA)
		require.NoError(t, err)
		assert.True(t, p.Newest)
		a.Expire(now)
		b.Expire(now)
	}
	assert.True(t, a.State().Confirmed)
	assert.Equal(t, []uint32{1}, a.dropped)
}

func TestInstallingAHeldSessionDoesNotDropIt(t *testing.T) {
	client, server := connected(t)
	initiator, responder := sessions(2)
	server.Stage(responder)
	server.Install(0, responder)
	client.Install(0, initiator)
	client.Install(0, initiator)
	pass(t, 0, client, server, "ping")
	pass(t, 0, server, client, "pong")
	for _, e := range []*end{client, server} {
		e.Expire(time.Hour)
		assert.Equal(t, []uint32{1}, e.dropped)
	}
}

func TestQuickRekeysKeepFewSessionsAndTheOneInUse(t *testing.T) {
	client, server := connected(t)
	for index := uint32(2); index <= 20; index++ {
		shakeHands(0, client, server, index)
	}
	assert.Len(t, client.dropped, 15)
	pass(t, 0, server, client, "under the first keys")

	for _, e := range []*end{client, server} {
		e.Clear()
		assert.Len(t, e.dropped, 20)
		assert.Nil(t, e.Current())
		assert.Nil(t, e.Find(1))
	}
}

func TestOnlyDataMakesOldKeysDueAndThenTheyExpire(t *testing.T) {
	client, server := connected(t)
	pass(t, rekeyAfter-1, client, server, "young")
	pass(t, time.Hour, client, server, "")
	assert.Equal(t, transport.Never, client.State().DueAt)
	pass(t, time.Hour, client, server, "old")
	pass(t, time.Hour+1, client, server, "older")
	late := client.seal(t, time.Hour+1, "late")

	end := time.Hour + expireAfter
	for _, k := range []*transport.Keyring{&client.Keyring, &server.Keyring} {
		assert.Equal(t, time.Hour, k.State().DueAt)
		assert.Equal(t, end, k.Deadline())
		assert.False(t, k.Expire(end-1))
		assert.True(t, k.Expire(end))
		assert.False(t, k.Expire(end), "it is reported once")
		assert.True(t, k.State().Expired)
		assert.Equal(t, transport.Never, k.Deadline())
		_, err := k.Seal(end, make([]byte, 0, 64), 0)
		assert.ErrorIs(t, err, transport.ErrNoKeys)
	}
	_, err := server.open(end, late)
	assert.ErrorIs(t, err, transport.ErrWrongIndex)

	shakeHands(end, client, server, 2)
	pass(t, end, client, server, "again")
	assert.Equal(t, transport.KeyState{DueAt: transport.Never, Confirmed: true}, server.State())
	assert.Equal(t, []uint32{1}, server.dropped)
}

func TestAnUrgentUseMakesYoungKeysDue(t *testing.T) {
	client, _ := connected(t)
	client.Use(time.Second, true)
	assert.Equal(t, time.Second, client.State().DueAt)
}

func TestExhaustedKeysAreDue(t *testing.T) {
	client, server := connected(t)
	client.Current().SkipTo(math.MaxUint64 - 1)
	pass(t, 0, client, server, "")
	assert.True(t, client.State().NearLimit)
	_, err := client.Seal(time.Second, make([]byte, 1, 64), 0)
	assert.ErrorIs(t, err, transport.ErrExhausted)
	assert.Equal(t, time.Second, client.State().DueAt)
}

func TestAKeyringRefusesBadArgumentsAndReplays(t *testing.T) {
	client, server := connected(t)
	packet := client.seal(t, 0, "once")
	for _, size := range []int{-1, len(packet) + 1, math.MaxInt} {
		_, err := client.Seal(0, packet, size)
		assert.ErrorIs(t, err, transport.ErrMalformed)
		_, err = server.Open(0, packet, size, 1, 1)
		assert.ErrorIs(t, err, transport.ErrMalformed)
	}
	_, err := client.Seal(0, make([]byte, 4, 4+wire.TagSize-1), 0)
	assert.ErrorIs(t, err, io.ErrShortBuffer)
	assert.EqualValues(t, 2, client.Current().Counter())

	_, err = server.open(0, packet)
	require.NoError(t, err)
	_, err = server.open(0, packet)
	assert.ErrorIs(t, err, transport.ErrReplayed)

	client.Install(0, transport.NewSession(transport.Config{}))
	_, err = client.Seal(0, make([]byte, 0, 64), 0)
	assert.ErrorIs(t, err, transport.ErrUnsafeKey)
}

func TestAKeyringAllocatesNothingForAPacket(t *testing.T) {
	client, server := connected(t)
	buffer := make([]byte, 100, 200)
	assert.Zero(t, testing.AllocsPerRun(100, func() {
		index, counter, _ := client.Header()
		packet, _ := client.Seal(0, buffer, headerSize)
		if _, err := server.Open(0, packet, headerSize, index, counter); err != nil {
			t.Fatal(err)
		}
	}))
}

func FuzzKeyringOpen(f *testing.F) {
	f.Add(make([]byte, 40), 13, uint32(1), uint64(1))
	f.Add([]byte{}, 0, uint32(2), uint64(math.MaxUint64))
	f.Fuzz(func(t *testing.T, packet []byte, size int, index uint32, counter uint64) {
		client, server := connected(t)
		_, err := server.Open(0, packet, size, index, counter)
		require.Error(t, err)
		pass(t, 0, client, server, "unharmed")
	})
}
