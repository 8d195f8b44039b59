package link

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func newLink(t testing.TB, key byte, leader bool) *Link {
	l, err := New([32]byte{key}, leader, rand.NewChaCha8([32]byte{}))
	require.NoError(t, err)
	return l
}

// feed gives l all of stream that it can take.
func feed(l *Link, stream []byte) (records []Record, err error) {
	for stream = bytes.Clone(stream); err == nil && len(stream) >= l.Need(); {
		n := l.Need()
		r, ok, feedErr := l.Feed(stream[:n])
		stream = stream[n:]
		err = feedErr
		if ok {
			records = append(records, r)
		}
	}
	return records, err
}

func seal(t testing.TB, l *Link, plaintext []byte) []byte {
	frame, err := l.Seal(nil, plaintext)
	require.NoError(t, err)
	return frame
}

// connect returns two ends of which the Leader has seen the KCM, and all that the
// Follower has said.
func connect(t testing.TB) (leader, follower *Link, said []byte) {
	leader, follower = newLink(t, 1, true), newLink(t, 1, false)
	for range 2 {
		_, err := feed(follower, leader.Output())
		require.NoError(t, err)
		out := follower.Output()
		said = append(said, out...)
		_, err = feed(leader, out)
		require.NoError(t, err)
	}
	require.Equal(t, wantRecords, leader.stage)
	return leader, follower, said
}

func TestALongRecordIsOneFrameOfSeveralMessages(t *testing.T) {
	leader, follower, _ := connect(t)
	payload := bytes.Repeat([]byte("0123456789"), 20_000)
	frame := seal(t, follower, Record{Type: Data, Subchannel: 2, Seq: 7, Payload: payload}.Append(nil))
	assert.EqualValues(t, 200_073, binary.BigEndian.Uint32(frame))
	pieces, err := feed(leader, frame)
	require.NoError(t, err)
	require.Len(t, pieces, 4)
	var got []byte
	for i, p := range pieces {
		assert.Equal(t, Record{Data, 2, 7, p.Payload, int64(len(got)), i < 3}, p)
		got = append(got, p.Payload...)
	}
	assert.Equal(t, payload, got)
}

func TestAnotherKeyFailsTheHandshake(t *testing.T) {
	leader, follower := newLink(t, 1, true), newLink(t, 2, false)
	_, err := feed(leader, follower.Output())
	require.NoError(t, err)
	_, err = feed(follower, leader.Output())
	assert.ErrorContains(t, err, "handshake")
	assert.Empty(t, follower.Output())
}

func TestLengthsAreRefusedBeforeTheirBytesCome(t *testing.T) {
	_, err := feed(newLink(t, 1, true), []byte(followerGreeting+"\x00\x00\x00\x31"))
	assert.ErrorContains(t, err, "length 49", "a handshake")
	_, follower, _ := connect(t)
	_, err = feed(follower, []byte{0, 0, 0, 16})
	assert.ErrorContains(t, err, "length 16", "an empty KCM")
	leader, _, _ := connect(t)
	_, err = feed(leader, []byte{0xff, 0xff, 0xff, 0xff})
	require.NoError(t, err)
	assert.Equal(t, 65535, leader.Need(), "the longest frame needs no more memory")
}

func FuzzStream(f *testing.F) {
	_, follower, said := connect(f)
	f.Add(said)
	genuine := append(bytes.Clone(said), seal(f, follower, Record{Type: Ping}.Append(nil))...)
	f.Add(genuine)
	f.Fuzz(func(t *testing.T, stream []byte) {
		l := newLink(t, 1, true)
		records, _ := feed(l, stream)
		require.LessOrEqual(t, l.Need(), 65535)
		require.Equal(t, bytes.HasPrefix(stream, said), len(records) > 0)
		require.Equal(t, bytes.HasPrefix(stream, genuine), len(records) > 1)
	})
}

func FuzzRecord(f *testing.F) {
	for kind := range Ack + 2 {
		f.Add(Record{Type: kind, Subchannel: 1, Seq: 2, Payload: []byte("abc")}.Append(nil))
	}
	f.Fuzz(func(t *testing.T, plaintext []byte) {
		if len(plaintext) == 0 {
			return // no frame holds it
		}
		if r, err := parseRecord(plaintext); err == nil {
			again := r.Append(nil)
			require.True(t, bytes.HasPrefix(plaintext, again))
			require.True(t, len(again) == len(plaintext) || r.Type != Data && r.Type != Open)
		}
	})
}
