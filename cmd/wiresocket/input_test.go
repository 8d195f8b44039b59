//go:build unix

package main

import (
	"context"
	"io"
	"os"
	"runtime"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/wiresocket"
)

func open(t *testing.T, path string) *os.File {
	f, err := os.Open(path)
	require.NoError(t, err)
	t.Cleanup(func() { _ = f.Close() })
	return f
}

// overwrite changes the first bytes of a file, and keeps its size.
func overwrite(t *testing.T, path string) {
	f, err := os.OpenFile(path, os.O_WRONLY, 0)
	require.NoError(t, err)
	_, err = f.WriteString("other")
	require.NoError(t, err)
	require.NoError(t, f.Close())
}

// A fileChange happens to a file while it is sent. An empty why means that it is harmless.
type fileChange struct {
	name, why string
	apply     func(t *testing.T, path string)
}

var fileChanges = []fileChange{
	{"shrinks", "it shrank", func(t *testing.T, path string) { require.NoError(t, os.Truncate(path, 7)) }},
	{"grows", "it grew", func(t *testing.T, path string) { require.NoError(t, os.Truncate(path, 1<<30)) }},
	{"rewritten", "it changed", overwrite},
	{"rewritten with its old time", "it changed", func(t *testing.T, path string) {
		info, err := os.Stat(path)
		require.NoError(t, err)
		overwrite(t, path)
		require.NoError(t, os.Chtimes(path, time.Time{}, info.ModTime()))
	}},
	{"replaced", "it was replaced", func(t *testing.T, path string) { require.NoError(t, os.Rename(tempFile(t, "other"), path)) }},
	{"new mode", "", func(t *testing.T, path string) { require.NoError(t, os.Chmod(path, 0o400)) }},
	{"removed", "", func(t *testing.T, path string) { require.NoError(t, os.Remove(path)) }},
}

// An afterRead calls do once the first read of its input has returned.
type afterRead struct {
	io.ReadCloser
	do func()
}

func (r *afterRead) Read(p []byte) (int, error) {
	n, err := r.ReadCloser.Read(p)
	if r.do != nil {
		r.do()
		r.do = nil
	}
	return n, err
}

func TestAFileThatChangesWhileItIsSent(t *testing.T) {
	t.Parallel()
	for _, change := range fileChanges {
		for _, size := range []int{100, 2*blockSize + 1} {
			for _, redirected := range []bool{false, true} {
				if redirected && change.name == "replaced" && runtime.GOOS != "linux" {
					continue
				}
				t.Run(change.name, func(t *testing.T) { testFileChange(t, change, size, redirected) })
			}
		}
	}
}

func testFileChange(t *testing.T, change fileChange, size int, redirected bool) {
	data := string(noise(size))
	from, to := tempFile(t, data), tempFile(t, "old")
	cmd, args := sendCommand(), []string{from}
	cmd.SetContext(t.Context())
	if redirected {
		cmd.SetIn(open(t, from))
		args = nil
	}
	in, err := openInput(cmd, args)
	require.NoError(t, err)
	defer in.Close() //nolint:errcheck // only read
	in.ReadCloser = &afterRead{in.ReadCloser, func() { change.apply(t, from) }}

	receiver := command(t, "receive", loopback, "-o", to)
	conn := dial(t, receiver.url(), wiresocket.DialConfig{V1Only: redirected})
	_, err = newTransfer(conn, "receiver", new(progress)).send(t.Context(), in, time.Minute)
	if change.why == "" {
		require.NoError(t, err)
		requireOnly(t, to, data)
		return
	}
	require.ErrorContains(t, err, change.why)
	receiver.fails(1, change.why)
	requireOnly(t, to, "old")
}

func TestAFileThatEndsShortOfItsSize(t *testing.T) {
	f, path := open(t, tempFile(t, "0123456789")), tempFile(t, "old")
	receiver := command(t, "receive", loopback, "-o", path)
	in, err := input{ReadCloser: io.NopCloser(io.LimitReader(f, 4))}.watch(t.Context(), f, "")
	require.NoError(t, err)
	conn := dial(t, receiver.url(), wiresocket.DialConfig{})
	_, err = newTransfer(conn, "receiver", new(progress)).send(t.Context(), in, time.Minute)
	require.ErrorContains(t, err, "it ended after 4 bytes, but its size is 10")
	requireOnly(t, path, "old")
}

func TestStandardInputIsSentFromItsOffset(t *testing.T) {
	for offset, want := range map[int64]string{0: "0123", 3: "3", 9: ""} {
		f, path := open(t, tempFile(t, "0123")), tempFile(t, "old")
		_, err := f.Seek(offset, io.SeekStart)
		require.NoError(t, err)
		start(t, f, nil, "send", command(t, "receive", loopback, "-o", path).url()).succeeds()
		requireOnly(t, path, want)
	}
}

func TestAFolderOnStandardInputLeavesTheReceiverWaiting(t *testing.T) {
	url := command(t, "receive", loopback, "-o", tempFile(t, "old")).url()
	start(t, open(t, t.TempDir()), nil, "send", url).fails(1, "it is a folder")
	start(t, strings.NewReader("new"), nil, "send", url).succeeds()
}

func TestTheEndOfAStreamWaitsForASignal(t *testing.T) {
	for delay, want := range map[time.Duration]error{0: errInterrupted, 249 * time.Millisecond: errInterrupted, 251 * time.Millisecond: nil} {
		synctest.Test(t, func(t *testing.T) {
			ctx, cancel := context.WithTimeoutCause(t.Context(), delay, errInterrupted)
			defer cancel()
			require.Equal(t, want, new(transfer).confirmEnd(ctx, input{}), delay)
		})
	}
}
