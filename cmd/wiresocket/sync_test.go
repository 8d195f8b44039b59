//go:build unix

package main

import (
	"context"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/cmd/wiresocket/internal/disk"
	"github.com/wiresocket-go/stack/wiresocket"
)

// onSync calls do in place of every sync. A test that uses it cannot be parallel.
func onSync(t *testing.T, do func(fs.FileInfo) error) {
	old := disk.Fsync
	t.Cleanup(func() { disk.Fsync = old })
	disk.Fsync = func(f *os.File) error {
		info, err := f.Stat()
		if err != nil {
			return err
		}
		return do(info)
	}
}

// recordSyncs returns a function that lists what has been synced since.
func recordSyncs(t *testing.T) func() []fs.FileInfo {
	var mu sync.Mutex
	var synced []fs.FileInfo
	onSync(t, func(info fs.FileInfo) error {
		mu.Lock()
		defer mu.Unlock()
		synced = append(synced, info)
		return nil
	})
	return func() []fs.FileInfo {
		mu.Lock()
		defer mu.Unlock()
		return slices.Clone(synced)
	}
}

// requireSynced checks that the paths were synced in this order.
func requireSynced(t *testing.T, synced func() []fs.FileInfo, paths ...string) {
	t.Helper()
	rest := synced()
	for _, path := range paths {
		want, err := os.Stat(path)
		require.NoError(t, err)
		i := slices.IndexFunc(rest, func(info fs.FileInfo) bool { return os.SameFile(info, want) })
		require.GreaterOrEqual(t, i, 0, path)
		rest = rest[i+1:]
	}
}

func TestAReceivedFileIsSyncedWithItsFolder(t *testing.T) {
	synced := recordSyncs(t)
	target, link := tempFile(t, "old"), filepath.Join(t.TempDir(), "link")
	require.NoError(t, os.Symlink(target, link))
	command(t, "send", command(t, "receive", loopback, "-o", link).url(), tempFile(t, "new")).succeeds()
	requireSynced(t, synced, target, filepath.Dir(target))
}

func TestAFailedSyncFailsBothEnds(t *testing.T) {
	for folder, want := range map[bool]string{false: "old", true: "new"} {
		onSync(t, func(info fs.FileInfo) error {
			if info.IsDir() == folder {
				return syscall.EIO
			}
			return nil
		})
		path := tempFile(t, "old")
		receiver := command(t, "receive", loopback, "-o", path)
		command(t, "send", receiver.url(), tempFile(t, "new")).fails(1, "input/output error")
		receiver.fails(1, "input/output error")
		requireOnly(t, path, want)

		key := filepath.Join(t.TempDir(), "key")
		command(t, "keygen", "-o", key).fails(1, "input/output error")
		require.NoFileExists(t, key)
		command(t, "conformance", "--export", t.TempDir()).fails(1, "input/output error")
	}
}

func TestAFileSystemWithoutSyncTakesAFile(t *testing.T) {
	onSync(t, func(fs.FileInfo) error { return syscall.EINVAL })
	path := tempFile(t, "old")
	command(t, "send", command(t, "receive", loopback, "-o", path).url(), tempFile(t, "new")).succeeds()
	requireOnly(t, path, "new")
}

func TestASlowSyncCanBeInterrupted(t *testing.T) {
	begun := make(chan struct{})
	onSync(t, func(fs.FileInfo) error {
		close(begun)
		<-t.Context().Done()
		return nil
	})
	path := tempFile(t, "old")
	receiver := command(t, "receive", loopback, "-o", path)
	sender := command(t, "send", receiver.url(), tempFile(t, "new"))
	<-begun
	receiver.interrupt()
	receiver.fails(1, "interrupted")
	sender.fails(1, "interrupted")
	requireOnly(t, path, "old")
}

// A lateInterrupt is an output whose commit brings an interruption.
type lateInterrupt struct {
	stream
	interrupt func()
}

func (o lateInterrupt) commit() error {
	o.interrupt()
	return nil
}

func TestTheSenderIsToldDespiteALateInterruption(t *testing.T) {
	eachProfile(t, func(t *testing.T, flag string, _ wiresocket.Profile) {
		ln, err := wiresocket.Listen("127.0.0.1:0", wiresocket.ServerConfig{})
		require.NoError(t, err)
		sender := command(t, "send", ln.URL(), tempFile(t, "new"), flag)
		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		r := receiver{out: lateInterrupt{stream{io.Discard}, cancel}, timeout: time.Minute, progress: new(progress)}
		_, err = r.serve(ctx, ln)
		require.NoError(t, err)
		require.NoError(t, ln.Close())
		sender.succeeds()
	})
}

func TestKeysAndVectorsAreSynced(t *testing.T) {
	synced := recordSyncs(t)
	dir := t.TempDir()
	command(t, "keygen", "-o", filepath.Join(dir, "key")).succeeds()
	requireSynced(t, synced, filepath.Join(dir, "key"), dir)

	synced = recordSyncs(t)
	vectors := filepath.Join(dir, "new", "vectors")
	command(t, "conformance", "--export", vectors).succeeds()
	requireSynced(t, synced, filepath.Dir(vectors), dir, filepath.Join(vectors, "packet.json"), vectors)
}
