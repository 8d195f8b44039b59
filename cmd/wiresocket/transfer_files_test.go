//go:build unix

package main

import (
	"encoding/json"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/cmd/wiresocket/internal/files"
	"github.com/wiresocket-go/stack/wiresocket"
)

type filesJSON struct {
	files.Counts
	Bytes int64
}

func countsOf(t *testing.T, output string) (c filesJSON) {
	lines := strings.Split(strings.TrimSpace(output), "\n")
	require.NoError(t, json.Unmarshal([]byte(lines[len(lines)-1]), &c))
	return c
}

func TestSendAFolder(t *testing.T) {
	eachProfile(t, func(t *testing.T, flag string, _ wiresocket.Profile) {
		data := string(noise(1 << 20))
		folder, to := filepath.Dir(tempFile(t, data)), filepath.Join(t.TempDir(), "new", "dir")
		require.NoError(t, os.Symlink("file", folder+"/link\x1b[2J"))
		receiver := command(t, "receive", loopback, "--dir", to, "--json", flag)
		sender := command(t, "send", receiver.url(), folder, tempFile(t, "lone"))
		require.Contains(t, sender.succeeds(), "sent 2 files and 1 folder, skipped 1: 1048580 bytes")
		require.Contains(t, sender.stderr.String(), "link\ufffd[2J: it is a symbolic link\n")
		require.Equal(t, files.Counts{Files: 2, Folders: 1}, countsOf(t, receiver.succeeds()).Counts)
		requireOnly(t, filepath.Join(to, filepath.Base(folder), "file"), data)
	})
}

func TestADifferentFileNeedsOverwrite(t *testing.T) {
	eachProfile(t, func(t *testing.T, flag string, _ wiresocket.Profile) {
		path := tempFile(t, "old")
		receiver := command(t, "receive", loopback, "--dir", filepath.Dir(path), flag)
		command(t, "send", receiver.url(), tempFile(t, "new")).fails(1, "the receiver gave up: cannot write file: a different file")
		receiver.fails(1, "--overwrite")
		requireOnly(t, path, "old")

		receiver = command(t, "receive", loopback, "--dir", filepath.Dir(path), "--overwrite", flag)
		command(t, "send", receiver.url(), tempFile(t, "new")).succeeds()
		receiver.succeeds()
		requireOnly(t, path, "new")
	})
}

func TestTheWrongKindOfReceiver(t *testing.T) {
	eachProfile(t, func(t *testing.T, flag string, _ wiresocket.Profile) {
		path := tempFile(t, "old")
		receiver := command(t, "receive", loopback, "-o", path, flag)
		command(t, "send", receiver.url(), t.TempDir()).fails(1, errNeedsDir.Error())
		receiver.fails(1, errNeedsDir.Error())

		receiver = command(t, "receive", loopback, "--dir", filepath.Dir(path), flag)
		command(t, "send", receiver.url()).fails(1, errNeedsName.Error())
		receiver.fails(1, errNeedsName.Error())
		requireOnly(t, path, "old")
	})
}

func TestBadUsageOfFiles(t *testing.T) {
	url := wiresocket.URL{Key: wiresocket.PublicKey{9}, Host: "127.0.0.1", Port: 9}.String()
	path := tempFile(t, "")
	command(t, "receive", loopback, "--dir", t.TempDir(), "-o", path).fails(2, "together")
	command(t, "receive", loopback, "--overwrite", "-o", path).fails(2, "needs --dir")
	command(t, "receive", loopback, "--dir=").fails(2, "empty")
	command(t, "receive", loopback, "--dir", path).fails(1, "not a directory")
	command(t, "send", url, path, "-").fails(2, "standard input")
	command(t, "send", url, path, "").fails(1, "empty")
	command(t, "send", url, path, tempFile(t, "")).fails(1, "same name")
}

func TestResumeAfterAKill(t *testing.T) {
	for _, victim := range []string{"sender", "receiver"} {
		t.Run(victim, func(t *testing.T) {
			t.Parallel()
			data := string(noise(4 << 20))
			from, to := tempFile(t, data), t.TempDir()
			receiver, receiving := spawn(t, nil, "receive", loopback, "--dir", to)
			sender, sending := spawn(t, nil, "send", receiver.url(), from, "--rate=200kB")
			require.Eventually(t, func() bool {
				partial, _ := filepath.Glob(to + "/.wiresocket-partial-1/*/*")
				info, err := os.Stat(strings.Join(partial, ""))
				return err == nil && info.Size() > 0
			}, time.Minute, time.Millisecond)
			if victim == "receiver" {
				sending, receiving = receiving, sending
			}
			require.NoError(t, sending.Kill())
			require.NoError(t, receiving.Signal(os.Interrupt)) // in place of its timeout
			require.NotZero(t, sender.status())
			require.NotZero(t, receiver.status())
			require.NoFileExists(t, to+"/file")

			receiver = command(t, "receive", loopback, "--dir", to)
			counts := countsOf(t, command(t, "send", receiver.url(), from, "--json").succeeds())
			receiver.succeeds()
			require.Positive(t, counts.ResumedBytes)
			require.EqualValues(t, len(data), counts.ResumedBytes+counts.Bytes)
			requireOnly(t, to+"/file", data)
		})
	}
}

// BenchmarkSmallFiles sends 100,000 files of 1 KiB, and compares that with tar through a pipe followed by sync.
func BenchmarkSmallFiles(b *testing.B) {
	from, data := b.TempDir(), noise(1<<10)
	for i := range 100_000 {
		folder := filepath.Join(from, fmt.Sprint(i/100))
		if i%100 == 0 {
			require.NoError(b, os.Mkdir(folder, 0o755))
		}
		require.NoError(b, os.WriteFile(filepath.Join(folder, fmt.Sprint(i)), data, 0o644))
	}
	syscall.Sync() //nolint:errcheck,nolintlint // it has a result on some systems only, and never fails
	var tar, ours time.Duration
	for b.Loop() {
		began := time.Now()
		require.NoError(b, exec.CommandContext(b.Context(), "sh", "-c", `tar c -C "$0" . | tar x -C "$1" && sync`, from, b.TempDir()).Run())
		tar += time.Since(began)

		began = time.Now()
		results := screen{line: make(chan struct{}, 1)}
		status := make(chan int, 1)
		args := []string{"receive", loopback, "--dir", b.TempDir()}
		go func() { status <- run(b.Context(), args, nil, &results, &results) }()
		<-results.line
		require.Zero(b, run(b.Context(), []string{"send", strings.TrimSpace(results.String()), from}, nil, io.Discard, os.Stderr))
		require.Zero(b, <-status)
		ours += time.Since(began)
	}
	b.ReportMetric(tar.Seconds()/float64(b.N), "tar-s")
	b.ReportMetric(ours.Seconds()/float64(b.N), "wiresocket-s")
	b.ReportMetric(ours.Seconds()/tar.Seconds(), "times-tar")
}
