package main

import (
	"context"
	"io"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/wiresocket"
)

func TestEachClientIsGreetedByItsKey(t *testing.T) {
	ln, err := wiresocket.Listen("127.0.0.1:0", wiresocket.ServerConfig{})
	require.NoError(t, err)
	ctx, stop := context.WithCancel(t.Context())
	served := make(chan error)
	go func() { served <- serve(ctx, ln) }()
	for range 2 {
		key, err := wiresocket.GenerateKey()
		require.NoError(t, err)
		dialer := &wiresocket.StreamDialer{URL: ln.URL(), Config: wiresocket.DialConfig{Key: key}}
		var out strings.Builder
		require.NoError(t, get(ctx, dialer, &out))
		assert.Equal(t, "hello, "+key.Public().String()+"\n", out.String())
		require.NoError(t, dialer.Close())
	}
	stop()
	assert.NoError(t, <-served)
}

func TestBadInputIsReported(t *testing.T) {
	assert.ErrorContains(t, run([]string{"get"}), "usage")
	assert.ErrorContains(t, get(t.Context(), &wiresocket.StreamDialer{URL: "no URL"}, io.Discard), "URL")
}
