package main

import (
	"math/rand/v2"
	"os"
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
	for _, args := range [][]string{{"keygen"}, {"echo", loopback}, {"receive", loopback, "-o", tempFile(t, "")}, {"demo", "--size=1", "--json"}} {
		start(t, nil, full, args...).fails(1, "no space left")
	}
}
