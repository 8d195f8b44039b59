package main

import (
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestDecode(t *testing.T) {
	const capture, keys = "internal/decode/testdata/any.pcap", "internal/decode/testdata/keys.log"
	text := command(t, "decode", capture, "--keylog", keys).succeeds()
	assert.Contains(t, text, "> 127.0.0.1:9000 Data size=44")
	assert.Contains(t, text, "\n    Event type=0 size=8 data=0100000000000000\n")
	assert.Contains(t, text, "8 packets, 6 opened, 0 with a problem; 0 records of other traffic")
	assert.Contains(t, command(t, "decode", capture, "--port", "1").succeeds(), "6 records of other traffic")

	keepalive := "06000000 01000000 0700000000000000" + strings.Repeat("ff", 16)
	lines := strings.Split(start(t, strings.NewReader(keepalive), nil, "decode", "-", "--json").succeeds(), "\n")
	assert.JSONEq(t, `{"record":1,"type":"Keepalive","size":32,"fields":{"receiver":"00000001","counter":7},"opened":false}`, lines[0])
	assert.JSONEq(t, `{"summary":{"packets":1,"opened":0,"problems":0,"skipped":0}}`, lines[1])

	command(t, "decode", tempFile(t, "zz")).fails(1, "line 1")
	command(t, "decode", capture, "--keylog", capture).fails(1, "--keylog")
	command(t, "decode", "-", "--keylog", "-").fails(2, "both")
}

func TestKeyLogFlag(t *testing.T) {
	path := filepath.Join(t.TempDir(), "keys.log")
	url := command(t, "echo", loopback, "--keylog", path).url()
	command(t, "ping", url, "--count", "1", "--keylog", path).succeeds()
	command(t, "ping", url, "--count", "1", "--v1").succeeds()
	logged, err := os.ReadFile(path)
	require.NoError(t, err)
	assert.Equal(t, 2, strings.Count(string(logged), "WIRESOCKET_SESSION_1 extended "), "a line from each end")
	assert.Equal(t, 1, strings.Count(string(logged), "WIRESOCKET_SESSION_1 v1 "))
	info, err := os.Stat(path)
	require.NoError(t, err)
	if runtime.GOOS != "windows" {
		assert.EqualValues(t, 0o600, info.Mode().Perm())
	}

	graded := filepath.Join(t.TempDir(), "graded.log")
	grading := command(t, "conformance", url, "--keylog", graded)
	<-grading.stdout.line
	grading.interrupt()
	require.Equal(t, 1, grading.status())
	logged, err = os.ReadFile(graded)
	require.NoError(t, err)
	assert.Contains(t, string(logged), "WIRESOCKET_SESSION_1 v1 ")

	command(t, "conformance", "--keylog", graded).fails(2, "--keylog needs a URL")
	command(t, "ping", url, "--keylog", t.TempDir()).fails(1, "not a regular file")
	command(t, "ping", url, "--keylog", "-").fails(2, "needs a file")
}
