package main

import (
	"context"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/wiresocket"
)

func newKeyFile(t *testing.T) (path string, public wiresocket.PublicKey) {
	key, err := wiresocket.GenerateKey()
	require.NoError(t, err)
	return tempFile(t, key.Reveal()), key.Public()
}

func newPresharedKeyFile(t *testing.T) string {
	path := filepath.Join(t.TempDir(), "psk")
	require.Empty(t, command(t, "keygen", "--preshared", "-o", path).succeeds())
	return path
}

func listenWith(t *testing.T, cfg wiresocket.ServerConfig) *wiresocket.Listener {
	ln, err := wiresocket.Listen("127.0.0.1:0", cfg)
	require.NoError(t, err)
	t.Cleanup(func() { _ = ln.Close() })
	return ln
}

// clientsFail checks the error of a client that dials at once, and of one that is persistent.
func clientsFail(t *testing.T, why string, args ...string) {
	t.Helper()
	ping := command(t, append([]string{"ping"}, args...)...)
	forward := command(t, append([]string{"forward", "--stdio"}, args...)...)
	ping.fails(1, why)
	forward.fails(1, why)
}

func TestKeygenPrintsAPresharedKey(t *testing.T) {
	text := command(t, "keygen", "--preshared").succeeds()
	_, err := wiresocket.ParsePresharedKey(text)
	require.NoError(t, err)
	require.NotEqual(t, text, command(t, "keygen", "--preshared").succeeds())
}

func TestServersTakeTheKeyFlags(t *testing.T) {
	t.Parallel()
	pskFile := newPresharedKeyFile(t)
	psk, err := wiresocket.ReadPresharedKeyFile(pskFile)
	require.NoError(t, err)
	currentFile, current := newKeyFile(t)
	oldFile, old := newKeyFile(t)
	olderFile, older := newKeyFile(t)
	flags := []string{loopback, "--psk", pskFile, "--post-quantum", "--key", currentFile, "--old-key", oldFile, "--old-key", olderFile}
	for _, server := range [][]string{{"echo"}, {"receive", "-o", os.DevNull}, {"serve", "--anyone", newTarget(t).flag()}} {
		url, err := wiresocket.ParseURL(command(t, append(server, flags...)...).url())
		require.NoError(t, err)
		require.Equal(t, current, url.Key)
		for _, key := range []wiresocket.PublicKey{current, old, older} {
			url.Key = key
			conn := dial(t, url.String(), wiresocket.DialConfig{PresharedKey: psk, PostQuantum: wiresocket.PostQuantumPreferred})
			require.True(t, conn.Stats().PostQuantum, server[0])
		}
		clientsFail(t, "so add --post-quantum\n", url.String(), "--psk", pskFile)
	}
}

func TestClientsTakeTheKeyFlags(t *testing.T) {
	t.Parallel()
	psk := "--psk=" + newPresharedKeyFile(t)
	command(t, "ping", command(t, "echo", loopback, psk, "--post-quantum").url(), psk, "--post-quantum", "--count=1").succeeds()

	receiver := command(t, "receive", loopback, psk, "--post-quantum", "-o", "-")
	command(t, "send", receiver.url(), tempFile(t, "data"), psk, "--post-quantum").succeeds()
	require.Equal(t, "data", receiver.succeeds())

	g := newTarget(t)
	url := command(t, "serve", loopback, g.flag(), "--anyone", psk, "--post-quantum").url()
	client := connect(t, command(t, "forward", url, "--listen=:0", psk, "--post-quantum").address())
	converse(t, client, g.next())
}

func TestBadKeyFlags(t *testing.T) {
	key, _ := newKeyFile(t)
	url := wiresocket.URL{Key: wiresocket.PublicKey{9}, Host: "127.0.0.1", Port: 9}.String()
	command(t, "echo", loopback, "--v1", "--psk", key).fails(2, "--psk needs the extended profile")
	command(t, "echo", loopback, "--v1", "--post-quantum").fails(2, "--post-quantum needs the extended profile")
	command(t, "echo", loopback, "--psk=").fails(2, "it is empty")
	command(t, "echo", loopback, "--old-key=").fails(2, "it is empty")
	command(t, "echo", loopback, "--old-key", key).fails(2, "--old-key needs --key")
	command(t, "echo", url, "--old-key", key).fails(2, "--old-key is for a server")
	command(t, "echo", loopback, "--psk", tempFile(t, "\nnonsense")).fails(1, "file:2: ")
	command(t, "echo", loopback, "--psk", tempFile(t, "")).fails(1, "holds no key")
	command(t, "echo", loopback, "--key", key, "--old-key", tempFile(t, "")).fails(1, "--old-key: ")

	secret := strings.TrimSpace(command(t, "keygen", "--preshared").succeeds())
	j := command(t, "echo", loopback, "--psk="+secret)
	j.fails(1, "not the key itself")
	require.NotContains(t, j.stderr.String(), secret)
}

func TestAKeyFileThatOthersCanReadDrawsAWarning(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("a file's mode does not show its access list")
	}
	private, _ := newKeyFile(t)
	for mode, warnings := range map[os.FileMode]int{0o600: 0, 0o400: 0, 0o640: 1, 0o604: 1} {
		path, _ := newKeyFile(t)
		require.NoError(t, os.Chmod(path, mode))
		for _, flags := range [][]string{{"--key", path}, {"--psk", path}, {"--key", private, "--old-key", path}} {
			j := command(t, append([]string{"echo", loopback}, flags...)...)
			eventually(t, func() bool { return j.stdout.String() != "" })
			j.interrupt()
			j.succeeds()
			require.Equal(t, warnings, strings.Count(j.stderr.String(), "can read the key in "+path), "%v %v", mode, flags)
		}
		j := command(t, "pubkey", path)
		j.succeeds()
		require.Equal(t, warnings, strings.Count(j.stderr.String(), "warning"), mode)

		out, err := os.Create(filepath.Join(t.TempDir(), "key"))
		require.NoError(t, err)
		require.NoError(t, out.Chmod(mode))
		j = start(t, nil, out, "keygen")
		j.succeeds()
		require.NoError(t, out.Close())
		require.Equal(t, warnings, strings.Count(j.stderr.String(), "warning"), mode)
	}
}

func TestAFailedDialSaysWhy(t *testing.T) {
	t.Parallel()
	const short = "--timeout=700ms"
	for name, test := range map[string]func(*testing.T){
		"refused": func(t *testing.T) {
			ln := listenWith(t, wiresocket.ServerConfig{Admit: func(context.Context, wiresocket.Request) (any, error) {
				return nil, &wiresocket.RefusedError{Code: 7, Text: "no ticket"}
			}})
			clientsFail(t, `refused by the server: code 7: "no ticket"`, ln.URL())
		},
		"full": func(t *testing.T) {
			ln := listenWith(t, wiresocket.ServerConfig{MaxConns: 1})
			dial(t, ln.URL(), wiresocket.DialConfig{})
			_, err := ln.Accept(t.Context())
			require.NoError(t, err)
			clientsFail(t, "its connections, or is too slow to admit clients; try again later", ln.URL(), short)
		},
		"closed port": func(t *testing.T) {
			if runtime.GOOS != "linux" {
				t.Skip("other systems may not report a closed port")
			}
			ln := listenWith(t, wiresocket.ServerConfig{})
			require.NoError(t, ln.Close())
			clientsFail(t, "port unreachable", ln.URL(), short)
		},
		"another pre-shared key": func(t *testing.T) {
			url := command(t, "echo", loopback, "--psk", newPresharedKeyFile(t)).url()
			clientsFail(t, "different pre-shared keys", url, "--psk", newPresharedKeyFile(t), short)
		},
		"no post-quantum exchange": func(t *testing.T) {
			clientsFail(t, "which --post-quantum requires\n", command(t, "echo", loopback).url(), "--post-quantum")
		},
		"plain v1": func(t *testing.T) {
			clientsFail(t, "which --post-quantum requires\n", command(t, "echo", loopback, "--v1").url(), "--post-quantum")
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t)
		})
	}
}
