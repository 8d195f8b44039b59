package main

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/wiresocket"
)

func noise(n int) []byte {
	p := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{1}).Read(p)
	return p
}

// requireOnly checks that path holds want, and that nothing lies beside it.
func requireOnly(t *testing.T, path, want string) {
	t.Helper()
	got, err := os.ReadFile(path)
	require.NoError(t, err)
	require.True(t, string(got) == want, "%d bytes, want %d", len(got), len(want))
	entries, err := os.ReadDir(filepath.Dir(path))
	require.NoError(t, err)
	require.Len(t, entries, 1)
}

func pipe(t *testing.T) (*io.PipeReader, *io.PipeWriter) {
	r, w := io.Pipe()
	t.Cleanup(func() { _ = w.Close() })
	return r, w
}

// underWay starts a sender whose input stalls after a few bytes.
func underWay(t *testing.T, args ...string) (*job, *io.PipeWriter) {
	r, w := pipe(t)
	sender := start(t, r, nil, append([]string{"send"}, args...)...)
	_, err := io.WriteString(w, "new")
	require.NoError(t, err)
	return sender, w
}

func TestTransfer(t *testing.T) {
	eachProfile(t, func(t *testing.T, flag string, profile wiresocket.Profile) {
		for _, n := range []int{0, 1, blockSize, 3<<20 + 1} {
			data, path := string(noise(n)), tempFile(t, "old")
			receiver := command(t, "receive", loopback, "-o", path, flag)
			require.Contains(t, command(t, "send", receiver.url(), tempFile(t, data)).succeeds(), profile)
			requireOnly(t, path, data)
			receiver.succeeds()
		}
	})
}

func TestTransferBetweenStreams(t *testing.T) {
	eachProfile(t, func(t *testing.T, flag string, _ wiresocket.Profile) {
		data := noise(1 << 20)
		receiver := command(t, "receive", loopback, "-o", "-", "--max-packet-size=200")
		start(t, iotest.HalfReader(bytes.NewReader(data)), nil, "send", flag, receiver.url()).succeeds()
		require.True(t, string(data) == receiver.succeeds())
	})
}

func TestFailuresReachTheOtherSide(t *testing.T) {
	eachProfile(t, func(t *testing.T, flag string, _ wiresocket.Profile) {
		path := tempFile(t, "old")
		begin := func() (sender, receiver *job, input *io.PipeWriter) {
			receiver = command(t, "receive", loopback, "-o", path, flag)
			sender, input = underWay(t, receiver.url())
			return sender, receiver, input
		}

		sender, receiver, _ := begin()
		sender.interrupt()
		sender.fails(1, "interrupted")
		receiver.fails(1, "the sender gave up: interrupted")
		requireOnly(t, path, "old")

		sender, receiver, _ = begin()
		receiver.interrupt()
		receiver.fails(1, "interrupted")
		sender.fails(1, "the receiver gave up: interrupted")
		requireOnly(t, path, "old")

		sender, receiver, input := begin()
		input.CloseWithError(errors.New("bad sector"))
		sender.fails(1, "cannot read standard input: bad sector")
		receiver.fails(1, "bad sector")
		requireOnly(t, path, "old")

		r, w := pipe(t)
		r.CloseWithError(errors.New("disk full"))
		receiver = start(t, nil, w, "receive", loopback, "-o", "-", flag)
		start(t, rand.NewChaCha8([32]byte{}), nil, "send", receiver.url()).fails(1, "disk full")
		receiver.fails(1, "cannot write standard output: disk full")
	})
}

func TestFailedRenameFailsTheSender(t *testing.T) {
	path := filepath.Join(t.TempDir(), "file")
	receiver := command(t, "receive", loopback, "-o", path)
	sender, input := underWay(t, receiver.url())
	require.NoError(t, os.Mkdir(path, 0o700))
	require.NoError(t, input.Close())
	sender.fails(1, "the receiver gave up: cannot write")
	receiver.fails(1, "cannot write")
	entries, err := os.ReadDir(filepath.Dir(path))
	require.NoError(t, err)
	require.Len(t, entries, 1)
}

func TestWrongTallyFails(t *testing.T) {
	path := tempFile(t, "old")
	receiver := command(t, "receive", loopback, "-o", path)
	tr := newTransfer(dial(t, receiver.url(), wiresocket.DialConfig{}), "receiver", new(progress))
	require.NoError(t, tr.offer(t.Context(), time.Minute))
	tr.count([]byte("abc"))
	require.NoError(t, tr.data.Send(t.Context(), wiresocket.Event{Type: eventData, Payload: []byte("abd")}))
	require.NoError(t, tr.data.Send(t.Context(), wiresocket.Event{Type: eventEnd, Payload: tr.tally()}))
	require.ErrorContains(t, tr.expect(t.Context(), eventStored), "checksum")
	receiver.fails(1, "checksum")
	requireOnly(t, path, "old")
}

func TestBadOutputIsFoundBeforeTheURL(t *testing.T) {
	dir := t.TempDir()
	for _, path := range []string{dir, filepath.Join(dir, "none", "file"), filepath.Join(dir, "none") + "/", filepath.Join(tempFile(t, ""), "file")} {
		j := command(t, "receive", loopback, "-o", path)
		j.fails(1, "cannot write "+path)
		require.Empty(t, j.stdout.String())
	}
}

func TestOtherClientsDoNotDisturbAReceiver(t *testing.T) {
	eachProfile(t, func(t *testing.T, flag string, _ wiresocket.Profile) {
		path := tempFile(t, "old")
		receiver := command(t, "receive", loopback, "-o", path, flag)
		url := receiver.url()
		dial(t, url, wiresocket.DialConfig{})
		command(t, "ping", url).fails(1, "closed by the peer")
		sender, input := underWay(t, url)
		start(t, strings.NewReader("rival"), nil, "send", url).fails(1, "busy")
		require.NoError(t, input.Close())
		sender.succeeds()
		receiver.succeeds()
		requireOnly(t, path, "new")
	})
}

func TestSendRefusesAnEcho(t *testing.T) {
	command(t, "send", command(t, "echo", loopback).url()).fails(1, "not a wiresocket receiver")
}
