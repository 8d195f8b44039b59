package main

import (
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"
)

func TestFullDisk(t *testing.T) {
	path := tempFile(t, "old")
	receiver, process := spawn(t, nil, "receive", loopback, "-o", path)
	// A write past this limit fails as one to a full disk does, and setting it needs no privilege.
	require.NoError(t, unix.Prlimit(process.Pid, unix.RLIMIT_FSIZE, &unix.Rlimit{Cur: 100_000, Max: 100_000}, nil))
	start(t, rand.NewChaCha8([32]byte{}), nil, "send", receiver.url()).fails(1, "the receiver gave up: cannot write")
	receiver.fails(1, "cannot write "+path)
	requireOnly(t, path, "old")
}

func TestResultsThatCannotBeWrittenFail(t *testing.T) {
	full, err := os.OpenFile("/dev/full", os.O_WRONLY, 0)
	require.NoError(t, err)
	defer full.Close() //nolint:errcheck // it holds nothing
	for _, args := range [][]string{{"keygen"}, {"echo", loopback}, {"receive", loopback, "-o", tempFile(t, "")}, {"demo", "--size=1", "--json"},
		{"--help"}, {"send", "--help"}, {"help", "send"}, {"--version"}, {"completion", "bash"}} {
		start(t, nil, full, args...).fails(1, "no space left")
	}
}

func TestVirtualFilesCanBeSent(t *testing.T) {
	t.Parallel()
	// The first states a size of zero, and the second that of a page.
	for _, from := range []string{"/proc/version", "/sys/devices/system/cpu/online", os.DevNull} {
		want, err := os.ReadFile(from)
		require.NoError(t, err)
		path := tempFile(t, "old")
		command(t, "send", command(t, "receive", loopback, "-o", path).url(), from).succeeds()
		requireOnly(t, path, string(want))
	}
}

func TestASignalEndsACommandWhoseOutputIsBlocked(t *testing.T) {
	if os.Getpagesize() > 4096 {
		t.Skip("the smallest pipe holds a page, and so the whole output")
	}
	t.Parallel()
	r, w, err := os.Pipe()
	require.NoError(t, err)
	defer r.Close() //nolint:errcheck // only read
	_, err = unix.FcntlInt(w.Fd(), unix.F_SETPIPE_SZ, 4096)
	require.NoError(t, err)
	j, process := spawn(t, w, "completion", "bash") // one write, of more than the pipe holds
	require.NoError(t, w.Close())
	_, err = io.ReadFull(r, make([]byte, 1))
	require.NoError(t, err)
	require.NoError(t, process.Signal(unix.SIGTERM))
	j.fails(1, "interrupted")
}

func TestRedirectedOutputIsSyncedWithItsFolder(t *testing.T) {
	dir := t.TempDir()
	out, err := os.Create(filepath.Join(dir, "file"))
	require.NoError(t, err)
	defer out.Close() //nolint:errcheck // the test is over

	synced := recordSyncs(t)
	start(t, nil, out, "keygen").succeeds()
	requireSynced(t, synced, out.Name(), dir)

	synced = recordSyncs(t)
	receiver := start(t, nil, out, "receive", loopback, "-o", "-")
	start(t, strings.NewReader("new"), nil, "send", receiver.url()).succeeds()
	requireSynced(t, synced, out.Name(), dir)
}

func TestAFIFOAmongTheVectorsIsRefused(t *testing.T) {
	dir := t.TempDir()
	require.NoError(t, unix.Mkfifo(filepath.Join(dir, "x.json"), 0o600))
	command(t, "conformance", "--vectors", dir).fails(1, "x.json: it is not a regular file")
}
