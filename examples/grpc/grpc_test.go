package main

import (
	"context"
	"log"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/wiresocket"
)

func TestTheServerAnswersAndLogsTheCallersKey(t *testing.T) {
	ln, err := wiresocket.Listen("127.0.0.1:0", wiresocket.ServerConfig{})
	require.NoError(t, err)
	ctx, stop := context.WithCancel(t.Context())
	var out, calls strings.Builder
	served := make(chan error)
	go func() { served <- serve(ctx, ln, log.New(&calls, "", 0)) }()

	key, err := wiresocket.GenerateKey()
	require.NoError(t, err)
	dialer := &wiresocket.StreamDialer{URL: ln.URL(), Config: wiresocket.DialConfig{Key: key}}
	require.NoError(t, check(ctx, dialer, &out))
	require.NoError(t, dialer.Close())
	stop()
	require.NoError(t, <-served)
	assert.Equal(t, "SERVING\n", out.String())
	assert.Equal(t, key.Public().String()+" calls /grpc.health.v1.Health/Check\n", calls.String())
}

func TestBadInputIsReported(t *testing.T) {
	assert.ErrorContains(t, run([]string{"check"}), "usage")
	assert.ErrorContains(t, run([]string{"check", "no URL"}), "URL")
}
