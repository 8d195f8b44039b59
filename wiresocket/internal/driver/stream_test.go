package driver

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/channel"
	"github.com/wiresocket-go/stack/wire"
	"github.com/wiresocket-go/stack/wiresocket/internal/core"
)

// A blocked read may be slow to run once it has been woken, and another may read meanwhile.
func TestABlockedReadGetsNoBytesFromBeyondAnotherRead(t *testing.T) {
	end, err := channel.NewEndpoint(channel.EndpointConfig{PacketSize: 1200, Streams: &channel.StreamsConfig{}})
	require.NoError(t, err)
	inner, err := end.Set().Streams().Open()
	require.NoError(t, err)
	arrive := func(offset uint64, data string) {
		piece := wire.StreamPiece{ID: inner.ID(), Offset: offset, Data: []byte(data)}
		items, err := wire.ParseItems(nil, piece.AppendItem([]byte{0}))
		require.NoError(t, err)
		require.NoError(t, end.Set().Receive(&items[0]))
	}
	s := &Stream{conn: &Conn{Core: new(core.Conn)}, inner: inner}
	read := func() string {
		p := make([]byte, 16)
		n, err := s.Read(p, false)
		require.NoError(t, err)
		return string(p[:n])
	}

	blocked := s.needWaits()
	blocked.offered = make([]byte, 0, 16)
	arrive(0, "ab")
	arrive(4, "ef")
	arrive(2, "cd")
	assert.Equal(t, "cdef", read())
	arrive(6, "gh")
	require.Equal(t, "ab", string(blocked.offered))
	assert.Equal(t, "gh", read())
}
