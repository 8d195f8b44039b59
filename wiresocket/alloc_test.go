//go:build !race

// The race detector makes sync.Pool drop what it is given.

package wiresocket_test

import (
	"errors"
	"fmt"
	"io"
	"runtime"
	"runtime/debug"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/wiresocket"
)

func TestASteadyStreamAllocatesNothing(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("elsewhere, package net may allocate for each packet")
	}
	defer debug.SetGCPercent(debug.SetGCPercent(-1)) // a collection empties the pools
	for _, v1 := range []bool{false, true} {
		for _, c := range []stride{{64, 1, true}, {64, 200, true}, {64, 20, false}, {64 << 10, 4, true}} {
			t.Run(fmt.Sprintf("v1=%v/%+v", v1, c), func(t *testing.T) {
				step := c.over(t, overLoopback(t, "127.0.0.1:0", "", setup{client: wiresocket.DialConfig{V1Only: v1}}))
				testing.AllocsPerRun(200, step) // until tables and pools have their size
				assert.Zero(t, testing.AllocsPerRun(500, step))
			})
		}
	}
}

func TestAnOpenedStreamInUseAllocatesNothing(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("elsewhere, package net may allocate for each packet")
	}
	defer debug.SetGCPercent(debug.SetGCPercent(-1))
	ln, err := wiresocket.Listen("127.0.0.1:0", wiresocket.ServerConfig{})
	require.NoError(t, err)
	client, err := wiresocket.Dial(t.Context(), ln.URL(), wiresocket.DialConfig{})
	require.NoError(t, err)
	server, err := ln.Accept(t.Context())
	require.NoError(t, err)
	defer func() { require.NoError(t, errors.Join(client.Close(), ln.Close())) }()
	go echoStreams(server)
	s := openStream(t, client)
	for _, size := range []int{100, 100_000} {
		buf := make([]byte, size)
		exchange := func() {
			_, writeErr := s.Write(buf)
			_, readErr := io.ReadFull(s, buf)
			err = errors.Join(err, writeErr, readErr)
		}
		for range 100 {
			exchange()
		}
		allocs := testing.AllocsPerRun(200, exchange)
		require.NoError(t, err)
		assert.Zero(t, allocs, "%d bytes", size)
	}
}
