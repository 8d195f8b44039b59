//go:build interop

package main

import (
	"bytes"
	"context"
	"crypto/sha256"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

const (
	relayLoss    = 0.03
	blackoutTime = 10 * time.Second
)

// throughBlackout runs client, and cuts the path for blackoutTime once a megabyte has crossed it.
// The path comes back at another address. It returns the client's output.
func throughBlackout(t *testing.T, r *relay, client *exec.Cmd) []byte {
	var stdout, stderr bytes.Buffer
	client.Stdout, client.Stderr = &stdout, &stderr
	client.WaitDelay = exitTimeout
	r.cutAt.Store(1 << 20)
	require.NoError(t, client.Start())
	done := inBackground(client.Wait)
	eventually(t, func() bool { return r.dropDown.Load() || len(done) > 0 })
	select {
	case err := <-done:
		t.Fatalf("%s ended before the blackout did: %v: %s", client.Path, err, &stderr)
	case <-time.After(blackoutTime):
	}
	r.move()
	r.blackout(false)
	err := <-done
	require.NoError(t, err, stderr.String())
	require.Empty(t, stderr.String())
	require.Positive(t, r.lost.Load())
	require.Positive(t, r.blocked.Load())
	t.Logf("%d packets were lost at random, and %d in the blackout", r.lost.Load(), r.blocked.Load())
	return stdout.Bytes()
}

// serveBehindRelay starts a serve for target, and returns a relay to it and the key file that it admits.
func serveBehindRelay(t *testing.T, target string) (r *relay, key string) {
	key, public := newKeyFile(t)
	serve, _ := spawn(t, nil, "serve", loopback, "--to", target, "--allow", tempFile(t, public.String()))
	return startRelay(t, serve.url(), relayLoss), key
}

func clientCommand(t *testing.T, name string, args ...string) *exec.Cmd {
	ctx, cancel := context.WithTimeout(t.Context(), blackoutTime+patience)
	t.Cleanup(cancel)
	return exec.CommandContext(ctx, name, args...)
}

func TestCurlThroughTheTunnel(t *testing.T) {
	t.Parallel()
	data := noise(4 << 20)
	web := httptest.NewServer(http.FileServer(http.Dir(filepath.Dir(tempFile(t, string(data))))))
	t.Cleanup(web.Close)
	r, key := serveBehindRelay(t, web.Listener.Addr().String())
	forward, _ := spawn(t, nil, "forward", r.url, "--listen=:0", "--key", key)
	curl := clientCommand(t, "curl", "--disable", "--silent", "--show-error", "--fail", "--noproxy", "*", "http://"+forward.address()+"/file")
	require.True(t, bytes.Equal(data, throughBlackout(t, r, curl)))
	require.Empty(t, forward.stderr.String())
}

// startSSHD serves one connection of g, and admits only the key dir/client.
func startSSHD(t *testing.T, g target, dir string) {
	require.NoError(t, os.MkdirAll("/run/sshd", 0o755)) // it refuses to start without
	sshd := exec.CommandContext(t.Context(), "/usr/sbin/sshd", "-i", "-e", "-f", os.DevNull, "-h", filepath.Join(dir, "host"),
		"-o", "AuthorizedKeysFile="+filepath.Join(dir, "client.pub"), "-o", "AuthenticationMethods=publickey",
		"-o", "StrictModes=no", "-o", "LogLevel=ERROR")
	sshd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGTERM}
	sshd.Stderr = os.Stderr
	done := inBackground(func() error {
		conn, err := g.AcceptTCP()
		if err != nil {
			return err
		}
		defer conn.Close() //nolint:errcheck // sshd has ended
		socket, err := conn.File()
		if err != nil {
			return err
		}
		defer socket.Close() //nolint:errcheck // likewise
		sshd.Stdin, sshd.Stdout = socket, socket
		return sshd.Run()
	})
	t.Cleanup(func() {
		_ = g.Close()
		if err := <-done; t.Failed() {
			t.Log("sshd:", err)
		}
	})
}

func TestSSHThroughTheTunnel(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	for _, name := range []string{"host", "client"} {
		out, err := exec.Command("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", filepath.Join(dir, name)).CombinedOutput()
		require.NoError(t, err, string(out))
	}
	hostKey, err := os.ReadFile(filepath.Join(dir, "host.pub"))
	require.NoError(t, err)
	me, err := user.Current()
	require.NoError(t, err)
	g := newTarget(t)
	startSSHD(t, g, dir)
	r, key := serveBehindRelay(t, g.Addr().String())

	proxy := strings.Join([]string{os.Args[0], "forward", r.url, "--stdio", "--key", key}, " ")
	ssh := clientCommand(t, "ssh", "-F", "none", "-i", filepath.Join(dir, "client"), "-l", me.Username,
		"-o", "ProxyCommand="+proxy, "-o", "BatchMode=yes", "-o", "IdentitiesOnly=yes", "-o", "IdentityAgent=none",
		"-o", "UserKnownHostsFile="+tempFile(t, "127.0.0.1 "+string(hostKey)), "-o", "StrictHostKeyChecking=yes",
		"127.0.0.1", "sha256sum")
	data := noise(4 << 20)
	ssh.Stdin = bytes.NewReader(data)
	ssh.Env = append(os.Environ(), asCommand+"=1", "SHELL=/bin/sh")
	require.Equal(t, fmt.Sprintf("%x  -\n", sha256.Sum256(data)), string(throughBlackout(t, r, ssh)))
}
