package main

import (
	"encoding/json"
	"io"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/wiresocket"
)

func dial(t *testing.T, url string, cfg wiresocket.DialConfig) *wiresocket.Conn {
	conn, err := wiresocket.Dial(t.Context(), url, cfg)
	require.NoError(t, err)
	t.Cleanup(func() { conn.Abort(wiresocket.Reason{}) })
	return conn
}

func reliable(conn *wiresocket.Conn, id uint8) *wiresocket.Channel {
	ch := conn.Channel(id)
	ch.SetReliable(wiresocket.ReliableCfg{})
	return ch
}

func requireEcho(t *testing.T, ch *wiresocket.Channel) {
	t.Helper()
	want := wiresocket.Event{Channel: ch.ID(), Type: 7, Payload: []byte("hello")}
	require.NoError(t, ch.Send(t.Context(), want))
	got, err := recvWithin(t.Context(), ch, 20*time.Second)
	require.NoError(t, err)
	require.Equal(t, want, got)
}

func TestEchoReturnsAStream(t *testing.T) {
	server := command(t, "echo", loopback)
	stream, err := dial(t, server.url(), wiresocket.DialConfig{}).OpenStream(t.Context())
	require.NoError(t, err)
	require.NoError(t, stream.SetDeadline(time.Now().Add(20*time.Second)))
	_, err = io.WriteString(stream, "hello")
	require.NoError(t, err)
	require.NoError(t, stream.CloseWrite())
	got, err := io.ReadAll(stream)
	require.NoError(t, err)
	require.Equal(t, "hello", string(got))
	server.interrupt()
	server.succeeds()
}

func TestPing(t *testing.T) {
	eachProfile(t, func(t *testing.T, flag string, profile wiresocket.Profile) {
		server := command(t, "echo", loopback, flag)
		url := server.url()
		var r pingResult
		require.NoError(t, json.Unmarshal([]byte(command(t, "ping", url, "-c3", "-i1ms", "--json").succeeds()), &r))
		require.Equal(t, profile, r.Profile)
		require.Equal(t, 3, r.Sent)
		require.Len(t, r.RTTs, 3)
		require.Contains(t, command(t, "ping", "-c1", url).succeeds(), "profile "+profile)
		server.interrupt()
		server.succeeds()
	})
}

func TestPingFailsWithoutReplies(t *testing.T) {
	t.Parallel()
	ln, err := wiresocket.Listen("127.0.0.1:0", wiresocket.ServerConfig{})
	require.NoError(t, err)
	command(t, "ping", ln.URL(), "--timeout=1s").fails(1, "no reply for 1s")
	command(t, "bench", ln.URL(), "--timeout=1s").fails(1, "no echo for 1s")
	command(t, "send", ln.URL(), "--timeout=1s").fails(1, "no answer to the offer")
	require.NoError(t, ln.Close())
}

func TestAllow(t *testing.T) {
	t.Parallel()
	key := filepath.Join(t.TempDir(), "key")
	url := command(t, "echo", loopback, "--allow", tempFile(t, command(t, "keygen", "-o", key).succeeds())).url()
	command(t, "ping", url, "-c1", "--key", key).succeeds()
	command(t, "ping", url, "--timeout=300ms").fails(1, "allowed")
	command(t, "echo", loopback, "--allow", tempFile(t, "#\n\nnonsense")).fails(1, "file:3: ")
}

func TestStalledChannelHoldsUpNoOther(t *testing.T) {
	eachProfile(t, func(t *testing.T, flag string, _ wiresocket.Profile) {
		conn := dial(t, command(t, "echo", loopback, flag).url(), wiresocket.DialConfig{MaxChannelCredit: 64 << 10})
		stalled, e := reliable(conn, 5), wiresocket.Event{Payload: make([]byte, 16<<10)}
		for refusals := 0; refusals < 10; {
			if err := stalled.TrySend(e); err == nil {
				refusals = 0
			} else {
				require.ErrorIs(t, err, wiresocket.ErrWouldBlock)
				refusals++
				requireEcho(t, reliable(conn, 6))
			}
		}
		requireEcho(t, conn.Channel(0))
	})
}

func TestEchoPropagatesCloses(t *testing.T) {
	conn := dial(t, command(t, "echo", loopback).url(), wiresocket.DialConfig{})
	for range 50 {
		ch := reliable(conn, 5)
		require.NoError(t, ch.Send(t.Context(), wiresocket.Event{Payload: []byte("last")}))
		require.NoError(t, ch.CloseWrite())
		e, err := recvWithin(t.Context(), ch, 20*time.Second)
		require.NoError(t, err)
		require.Equal(t, "last", string(e.Payload))
		_, err = ch.Recv(t.Context())
		require.ErrorIs(t, err, io.EOF)
		require.NoError(t, ch.Close())

		ch = reliable(conn, 5)
		requireEcho(t, ch)
		require.NoError(t, ch.Close())
	}
}
