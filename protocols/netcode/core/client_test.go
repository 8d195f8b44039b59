package core

import (
	"math"
	"net"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/batchio/drive"
)

// The packets that take a new client to each live state.
var ways = map[State][]PacketType{
	StateSendingRequest:  nil,
	StateSendingResponse: {TypeChallenge},
	StateConnected:       {TypeChallenge, TypeKeepAlive},
}

func clientIn(t testing.TB, state State, edits ...func(*Token)) *clientBench {
	b := newClientBench(t, edits...)
	b.hear(present, ways[state]...)
	require.Equal(t, state, b.State())
	return b
}

func TestStatesHaveTheStandardsNumbers(t *testing.T) {
	for number, state := range []State{
		StateTokenExpired, StateInvalidToken, StateTimedOut, StateResponseTimedOut, StateRequestTimedOut,
		StateDenied, StateDisconnected, StateSendingRequest, StateSendingResponse, StateConnected,
	} {
		assert.EqualValues(t, number-6, state)
	}
	assert.Equal(t, "denied", StateDenied.String())
	assert.Equal(t, "State(4)", State(4).String())
}

func TestEachPacketInEachState(t *testing.T) {
	moves := map[State]map[PacketType]State{
		StateSendingRequest:  {TypeChallenge: StateSendingResponse, TypeDenied: StateDenied},
		StateSendingResponse: {TypeKeepAlive: StateConnected, TypeDenied: StateDenied},
		StateConnected:       {TypeDisconnect: StateDisconnected},
	}
	errs := map[State]error{StateDenied: ErrDenied, StateDisconnected: ErrDisconnected}
	for from := range ways {
		for packet := typeRequest; packet < 16; packet++ {
			want, moved := moves[from][packet]
			if !moved {
				want = from
			}
			b := clientIn(t, from)
			b.hear(second, packet)
			require.Equal(t, from, b.State(), "only the present server counts")
			b.hear(present, packet)
			assert.Equal(t, want, b.State(), "type %d in %v", packet, from)
			assert.Equal(t, errs[want], b.Err())
			assert.Equal(t, from == StateConnected && packet == TypePayload, b.Unread() == 1)
		}
	}
}

func TestEachStateSendsTenTimesASecondUntilItTimesOut(t *testing.T) {
	for from, want := range map[State]struct {
		sends PacketType
		body  []byte
		state State
		err   error
	}{
		StateSendingRequest:  {typeRequest, nil, StateRequestTimedOut, ErrRequestTimeout},
		StateSendingResponse: {TypeResponse, bodies[TypeChallenge], StateResponseTimedOut, ErrResponseTimeout},
		StateConnected:       {TypeKeepAlive, make([]byte, 8), StateTimedOut, ErrTimeout},
	} {
		b := newClientBench(t)
		for _, packet := range ways[from] {
			b.wait(4 * time.Second) // each step has the whole timeout
			b.hear(present, packet)
		}
		b.take(first, b.codec)
		b.wait(5*time.Second - 1)
		require.Equal(t, from, b.State())
		b.wait(1)
		assert.Equal(t, want.state, b.State())
		assert.Equal(t, want.err, b.Err())
		assert.Equal(t, drive.Never, b.Deadline())
		sent := b.take(first, b.codec)
		require.Equal(t, times(49, want.sends), types(sent))
		if want.body != nil {
			assert.Equal(t, want.body, sent[0].Body)
		}
	}
}

func TestOnlyKeepAlivesAndPayloadsPutOffTheTimeout(t *testing.T) {
	for packet, want := range map[PacketType]error{TypeKeepAlive: nil, TypePayload: nil, TypeChallenge: ErrTimeout, TypeDenied: ErrTimeout} {
		b := clientIn(t, StateConnected)
		for range 10 { // and so past the token's expiry
			b.wait(4 * time.Second)
			b.hear(present, packet)
		}
		assert.Equal(t, want, b.Err())
	}
}

func TestAnInvalidTokenEndsTheClientAtOnce(t *testing.T) {
	client := NewClient(0, make([]byte, TokenSize))
	b := bench{TB: t, core: client}
	client.Close()
	b.wait(time.Hour)
	assert.Equal(t, StateInvalidToken, client.State())
	assert.ErrorIs(t, client.Send([]byte{1}), ErrInvalidToken)
	assert.Empty(t, b.sent)
}

func TestTheLifetimeCoversAllAddresses(t *testing.T) {
	b := newClientBench(t, listing(first, second, first), expiry(epoch+7))
	b.wait(7*time.Second - 1)
	assert.Equal(t, second, b.ServerAddr())
	require.NoError(t, b.Err())
	b.wait(1)
	assert.Equal(t, StateTokenExpired, b.State())
	assert.Equal(t, ErrTokenExpired, b.Err())
}

func TestEndlessTokensDoNotOverflow(t *testing.T) {
	for _, seconds := range []int32{-1, 0, math.MaxInt32} {
		b := newClientBench(t, expiry(math.MaxUint64), timeout(seconds))
		b.now = 50 * 365 * 24 * time.Hour
		b.wait(time.Second)
		assert.Equal(t, StateSendingRequest, b.State())
	}
}

func TestMovingOnKeepsTheSequenceAndClearsTheWindow(t *testing.T) {
	for _, fail := range []func(*clientBench){
		func(b *clientBench) { b.hear(present, TypeDenied) },
		func(b *clientBench) { b.wait(5 * time.Second) },
	} {
		b := clientIn(t, StateSendingResponse, listing(mappedFirst, second))
		b.sequence = 1 << 40
		b.hear(first, TypePayload)
		fail(b)
		require.Equal(t, StateSendingRequest, b.State())
		b.sequence = 0
		b.hear(second, TypeChallenge, TypeKeepAlive)
		require.Equal(t, StateConnected, b.State())
		index, maxClients := b.Slot()
		assert.Equal(t, []uint32{3, 9}, []uint32{index, maxClients})

		before, after := b.take(first, b.codec), b.take(second, b.codec)
		require.Equal(t, []PacketType{typeRequest, TypeResponse}, types(after))
		assert.Greater(t, after[1].Sequence, before[len(before)-1].Sequence)
	}
}

func TestTheLastAddressGivesTheError(t *testing.T) {
	b := newClientBench(t, listing(first, second))
	b.hear(first, TypeDenied)
	b.wait(5 * time.Second)
	assert.Equal(t, ErrRequestTimeout, b.Err())
}

func TestADisconnectIsFinalThoughAddressesRemain(t *testing.T) {
	b := clientIn(t, StateConnected, listing(first, second))
	b.hear(first, TypeDisconnect)
	b.wait(time.Minute)
	assert.Equal(t, StateDisconnected, b.State())
	assert.Empty(t, b.sent[second])
}

func TestClosingInAnyStateSendsTenDisconnects(t *testing.T) {
	for state := range ways {
		b := clientIn(t, state)
		b.take(first, b.codec)
		b.Close()
		b.Close()
		b.wait(time.Minute)
		assert.Equal(t, times(10, TypeDisconnect), types(b.take(first, b.codec))) // which refuses a repeated number
		assert.Equal(t, StateDisconnected, b.State())
		assert.Equal(t, net.ErrClosed, b.Err())
	}
}

func TestAClientsPayloadsReplaceItsKeepAlives(t *testing.T) {
	b := clientIn(t, StateConnected)
	b.take(first, b.codec)
	assert.Equal(t, ErrPayloadSize, b.Send(nil))
	assert.Equal(t, ErrPayloadSize, b.Send(make([]byte, MaxPayload+1)))
	for range 5 {
		require.NoError(t, b.Send([]byte{1}))
		b.wait(tick - 1)
	}
	b.wait(1)
	assert.Equal(t, slices.Concat(times(5, TypePayload), times(1, TypeKeepAlive)), types(b.take(first, b.codec)))
}
