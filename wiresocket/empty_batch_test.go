package wiresocket_test

import (
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/batchio"
	"github.com/wiresocket-go/stack/batchio/simnet"
	"github.com/wiresocket-go/stack/wiresocket"
)

// A filteringSocket delivers an empty batch before each real one, as a filter does that has dropped all of a batch.
type filteringSocket struct{ batchio.Conn }

func (s filteringSocket) Serve(handle func([]batchio.Message)) error {
	return s.Conn.Serve(func(msgs []batchio.Message) {
		handle(msgs[:0])
		handle(msgs)
	})
}

func TestASocketMayDeliverAnEmptyBatch(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a, b, _ := simnet.New(1).Pair(wan)
		clientEnd, serverEnd := wiresocket.NewEndpoint(filteringSocket{a}), wiresocket.NewEndpoint(filteringSocket{b})
		listener, err := serverEnd.Listen(wiresocket.ServerConfig{})
		require.NoError(t, err)
		_, err = clientEnd.Dial(t.Context(), listener.URL(), wiresocket.DialConfig{})
		assert.NoError(t, err)
		assert.NoError(t, clientEnd.Close())
		assert.NoError(t, serverEnd.Close())
	})
}
