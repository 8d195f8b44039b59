//go:build !race

// The race detector makes sync.Pool drop what it is given.

package wiresocket_test

import (
	"errors"
	"runtime"
	"runtime/debug"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/wiresocket"
)

func TestABroadcastAllocatesNothing(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("elsewhere, package net may allocate for each packet")
	}
	defer debug.SetGCPercent(debug.SetGCPercent(-1)) // a collection empties the pools
	ln, err := wiresocket.Listen("127.0.0.1:0", wiresocket.ServerConfig{})
	require.NoError(t, err)
	defer func() { require.NoError(t, ln.Close()) }()
	var g wiresocket.Group
	var receivers []*wiresocket.Channel
	for range 70 { // more than one write holds
		client, err := wiresocket.Dial(t.Context(), ln.URL(), wiresocket.DialConfig{})
		require.NoError(t, err)
		defer client.Abort(wiresocket.Reason{})
		server, err := ln.Accept(t.Context())
		require.NoError(t, err)
		g.Add(server.Channel(1))
		receivers = append(receivers, client.Channel(1))
	}
	buf := make([]byte, 200)
	tick := func() {
		g.Send(wiresocket.Event{Payload: buf}, func(_ *wiresocket.Channel, refusal error) { err = refusal })
		for _, ch := range receivers {
			_, recvErr := ch.RecvInto(t.Context(), buf)
			err = errors.Join(err, recvErr)
		}
	}
	testing.AllocsPerRun(150, tick) // until tables and pools have their size
	assert.Zero(t, testing.AllocsPerRun(100, tick))
	require.NoError(t, err)
}
