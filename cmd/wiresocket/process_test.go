//go:build unix

package main

import (
	"bufio"
	"errors"
	"io"
	"os"
	"os/exec"
	ossignal "os/signal"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/wiresocket"
)

// spawn runs the command as a process of its own. A nil stdout is the job's.
func spawn(t *testing.T, stdout io.Writer, args ...string) (*job, *os.Process) {
	j := newJob(t)
	cmd := exec.CommandContext(t.Context(), os.Args[0], args...)
	cmd.Env = append(os.Environ(), asCommand+"=1", "GORACE=atexit_sleep_ms=0")
	cmd.Stdout = stdout
	cmd.Stderr = &j.stderr
	if stdout == nil {
		cmd.Stdout = &j.stdout
	}
	require.NoError(t, cmd.Start())
	j.status = sync.OnceValue(func() int {
		_ = cmd.Wait()
		return cmd.ProcessState.ExitCode()
	})
	t.Cleanup(func() { j.status() })
	return j, cmd.Process
}

func TestSignals(t *testing.T) {
	for _, signal := range []os.Signal{os.Interrupt, syscall.SIGTERM} {
		path := tempFile(t, "old")
		receiver, process := spawn(t, nil, "receive", loopback, "-o", path)
		sender, _ := underWay(t, receiver.url())
		require.NoError(t, process.Signal(signal))
		receiver.fails(1, "interrupted")
		sender.fails(1, "interrupted")
		requireOnly(t, path, "old")
	}
}

func TestAnInterruptedSenderLeavesNoFile(t *testing.T) {
	path := tempFile(t, "old")
	receiver := command(t, "receive", loopback, "-o", path)
	fifo := filepath.Join(t.TempDir(), "fifo")
	require.NoError(t, syscall.Mkfifo(fifo, 0o600))
	sender, process := spawn(t, nil, "send", receiver.url(), fifo)
	input, err := os.OpenFile(fifo, os.O_WRONLY, 0)
	require.NoError(t, err)
	defer input.Close()                       //nolint:errcheck // its reader has gone
	_, err = input.Write(make([]byte, 2<<20)) // more than a pipe holds, so the transfer has begun
	require.NoError(t, err)
	require.NoError(t, process.Signal(os.Interrupt))
	sender.fails(1, "interrupted")
	receiver.fails(1, "interrupted")
	requireOnly(t, path, "old")
}

func TestKilledReceiver(t *testing.T) {
	eachProfile(t, func(t *testing.T, flag string, _ wiresocket.Profile) {
		path := tempFile(t, "old")
		receiver, process := spawn(t, nil, "receive", loopback, "-o", path, flag)
		sender, _ := underWay(t, receiver.url(), "--timeout=1s")
		require.NoError(t, process.Kill())
		sender.fails(1, "lost the receiver")
		if runtime.GOOS == "linux" {
			requireOnly(t, path, "old")
		}
	})
}

func TestKilledSender(t *testing.T) {
	eachProfile(t, func(t *testing.T, flag string, _ wiresocket.Profile) {
		r, w := pipe(t)
		receiver := start(t, nil, w, "receive", loopback, "-o", "-", "--timeout=1s", flag)
		_, process := spawn(t, nil, "send", receiver.url(), "/dev/zero", "--rate=100kB")
		_, err := r.Read(make([]byte, 1))
		require.NoError(t, err)
		require.NoError(t, process.Kill())
		go func() { _, _ = io.Copy(io.Discard, r) }()
		receiver.fails(1, "lost the sender")
	})
}

// unprivileged makes a spawned command give up root, which may write anywhere.
const unprivileged = "WIRESOCKET_TEST_UNPRIVILEGED"

func init() {
	const nobody = 65534
	if os.Getenv(unprivileged) != "" && os.Geteuid() == 0 {
		if err := syscall.Setuid(nobody); err != nil {
			panic(err)
		}
	}
}

func TestUnwritableFolder(t *testing.T) {
	t.Setenv(unprivileged, "1")
	dir := filepath.Join(t.TempDir(), "locked")
	require.NoError(t, os.Chmod(filepath.Dir(filepath.Dir(dir)), 0o755))
	require.NoError(t, os.Mkdir(dir, 0o555))
	for _, args := range [][]string{{"receive", loopback}, {"keygen"}} {
		j, _ := spawn(t, nil, append(args, "-o", filepath.Join(dir, "file"))...)
		j.fails(1, "permission denied")
	}
}

func TestClosedPipe(t *testing.T) {
	r, w, err := os.Pipe()
	require.NoError(t, err)
	require.NoError(t, r.Close())
	receiver, _ := spawn(t, w, "receive", loopback, "-o", "-")
	require.NoError(t, w.Close())
	start(t, strings.NewReader("data"), nil, "send", receiver.url()).fails(1, "broken pipe")
	receiver.fails(1, "broken pipe")
}

func TestFIFOIsWrittenInPlace(t *testing.T) {
	for _, data := range []string{"", "data"} {
		path := filepath.Join(t.TempDir(), "fifo")
		require.NoError(t, syscall.Mkfifo(path, 0o600))
		receiver := command(t, "receive", loopback, "-o", path)
		sender := start(t, strings.NewReader(data), nil, "send", receiver.url())
		requireOnly(t, path, data)
		sender.succeeds()
		info, err := os.Stat(path)
		require.NoError(t, err)
		require.Equal(t, os.ModeNamedPipe, info.Mode().Type())
	}
}

func TestLinkAndModeSurvive(t *testing.T) {
	target, link := tempFile(t, "old"), filepath.Join(t.TempDir(), "link")
	require.NoError(t, os.Symlink(target, link))
	start(t, strings.NewReader("new"), nil, "send", command(t, "receive", loopback, "-o", link).url()).succeeds()
	requireOnly(t, target, "new")
	info, err := os.Stat(target)
	require.NoError(t, err)
	require.EqualValues(t, 0o600, info.Mode())
}

func TestASignalThatEndsTheProducerFirst(t *testing.T) {
	for _, signal := range []os.Signal{os.Interrupt, syscall.SIGTERM, syscall.SIGHUP} {
		if ossignal.Ignored(syscall.SIGHUP) && signal == syscall.SIGHUP {
			continue // the command would inherit that
		}
		path := tempFile(t, "old")
		receiver := command(t, "receive", loopback, "-o", path)
		fifo := filepath.Join(t.TempDir(), "fifo")
		require.NoError(t, syscall.Mkfifo(fifo, 0o600))
		sender, process := spawn(t, nil, "send", receiver.url(), fifo)
		require.NoError(t, os.WriteFile(fifo, make([]byte, 2<<20), 0o600))
		require.NoError(t, process.Signal(signal))
		sender.fails(1, "interrupted")
		receiver.fails(1, "interrupted")
		requireOnly(t, path, "old")
	}
}

func TestAFolderThatCannotBeReadTakesAKey(t *testing.T) {
	t.Setenv(unprivileged, "1")
	dir := t.TempDir()
	require.NoError(t, os.Chmod(filepath.Dir(dir), 0o755))
	require.NoError(t, os.Chmod(dir, 0o333))
	defer os.Chmod(dir, 0o700) //nolint:errcheck // the clean-up reports it
	j, _ := spawn(t, nil, "keygen", "-o", filepath.Join(dir, "key"))
	require.Equal(t, j.succeeds(), command(t, "pubkey", filepath.Join(dir, "key")).succeeds())
}

func TestOnlyAClosedPipeExcusesALostResult(t *testing.T) {
	for _, cause := range []error{syscall.EPIPE, syscall.ENOSPC} {
		path := tempFile(t, "old")
		r, w := pipe(t)
		receiver := start(t, nil, w, "receive", loopback, "-o", path)
		url, err := bufio.NewReader(r).ReadString('\n')
		require.NoError(t, err)
		r.CloseWithError(cause)
		start(t, nil, w, "send", strings.TrimSpace(url), tempFile(t, "new")).fails(1, "the data is stored, but cannot write")
		if errors.Is(cause, syscall.EPIPE) {
			receiver.succeeds()
		} else {
			receiver.fails(1, "the data is stored, but cannot write")
		}
		requireOnly(t, path, "new")
	}
}
