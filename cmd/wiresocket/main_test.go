package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/wiresocket-go/stack/wiresocket"
)

const (
	asCommand = "WIRESOCKET_TEST_AS_COMMAND"
	loopback  = "--listen=127.0.0.1:0"
)

func TestMain(m *testing.M) {
	if os.Getenv(asCommand) != "" {
		main()
	}
	if len(os.Args) > 2 && os.Args[1] == asAdapter {
		serveAsAdapter(os.Args[2])
	}
	goleak.VerifyTestMain(m)
}

// A screen collects output, and tells when its first line is whole.
type screen struct {
	mu   sync.Mutex
	text bytes.Buffer
	line chan struct{}
}

func (s *screen) Write(p []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if bytes.IndexByte(p, '\n') >= 0 && bytes.IndexByte(s.text.Bytes(), '\n') < 0 {
		s.line <- struct{}{}
	}
	return s.text.Write(p)
}

func (s *screen) String() string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.text.String()
}

// A job is a run of the command.
type job struct {
	t              *testing.T
	stdout, stderr screen
	interrupt      func()
	status         func() int
}

func newJob(t *testing.T) *job {
	line := make(chan struct{}, 2)
	return &job{t: t, stdout: screen{line: line}, stderr: screen{line: line}}
}

// start runs the command in this process. A nil stdout is the job's own.
func start(t *testing.T, stdin io.Reader, stdout io.Writer, args ...string) *job {
	j := newJob(t)
	if stdout == nil {
		stdout = &j.stdout
	}
	ctx, cancel := context.WithCancelCause(t.Context())
	status := make(chan int, 1)
	go func() { status <- run(ctx, args, stdin, stdout, &j.stderr) }()
	j.interrupt = func() { cancel(errInterrupted) }
	j.status = sync.OnceValue(func() int { return <-status })
	t.Cleanup(func() { j.status() })
	return j
}

func command(t *testing.T, args ...string) *job { return start(t, strings.NewReader(""), nil, args...) }

func (j *job) url() string {
	j.t.Helper()
	<-j.stdout.line
	url, _, _ := strings.Cut(j.stdout.String()+j.stderr.String(), "\n")
	_, err := wiresocket.ParseURL(url)
	require.NoError(j.t, err, url)
	return url
}

func (j *job) succeeds() string {
	j.t.Helper()
	status := j.status()
	require.Zero(j.t, status, j.stderr.String())
	return j.stdout.String()
}

// clientRecords matches the lines at the start of a text in which a server logs arrivals and refusals.
var clientRecords = regexp.MustCompile(`^(time=\S+ level=(INFO msg="connection opened"|WARN msg="(handshake|client|key) ).*\n)*`)

// fails checks for one line on stderr, after a server's URL and its log of clients.
func (j *job) fails(status int, why string) {
	j.t.Helper()
	got := j.status()
	require.Equal(j.t, status, got, j.stderr.String())
	text := j.stderr.String()
	if strings.HasPrefix(text, "wiresocket://") {
		_, text, _ = strings.Cut(text, "\n")
	}
	text = clientRecords.ReplaceAllString(text, "")
	require.Contains(j.t, text, why)
	require.Equal(j.t, 1, strings.Count(text, "\n"), text)
}

func eachProfile(t *testing.T, test func(t *testing.T, flag string, profile wiresocket.Profile)) {
	t.Parallel()
	for _, profile := range []wiresocket.Profile{wiresocket.ProfileExtended, wiresocket.ProfileV1} {
		t.Run(string(profile), func(t *testing.T) {
			t.Parallel()
			test(t, fmt.Sprint("--v1=", profile == wiresocket.ProfileV1), profile)
		})
	}
}

func tempFile(t *testing.T, content string) string {
	path := filepath.Join(t.TempDir(), "file")
	require.NoError(t, os.WriteFile(path, []byte(content), 0o600))
	return path
}

func TestBadUsage(t *testing.T) {
	url := wiresocket.URL{Key: wiresocket.PublicKey{9}, Host: "127.0.0.1", Port: 9}.String()
	for line, why := range map[string]string{
		"":                                       "name a command",
		"sned":                                   `unknown command "sned"`,
		"ping":                                   "an argument is missing",
		"keygen x":                               "too many arguments",
		"ping host:9":                            "bad URL",
		"send host:9":                            "bad URL",
		"ping --count 0 " + url:                  "--count",
		"echo":                                   "--listen is required",
		"echo --listen 9000":                     "--listen",
		"echo --loud":                            "--loud",
		"echo --allow= " + loopback:              "--allow",
		"echo --max-packet-size 10 " + loopback:  "--max-packet-size is 10, and must be at least 200",
		"echo --cipher des " + loopback:          "it must be auto, chacha or aes",
		"echo --v1 --cipher aes " + loopback:     "--cipher needs the extended profile, which --v1 switches off",
		"echo --aes --cipher chacha " + loopback: "--aes offers a cipher that --cipher rules out",
		"echo --v1 --aes " + loopback:            "--aes needs the extended profile, which --v1 switches off",
		"echo --rekey-after -1s " + loopback:     "--rekey-after",
		"echo --timeout 0 " + loopback:           "--timeout",
		"echo --rate fast " + loopback:           "--rate",
		"echo --rate 9000TB " + loopback:         "--rate",
		"receive " + loopback:                    "-o is required",
	} {
		j := command(t, strings.Fields(line)...)
		j.fails(2, why)
		require.Empty(t, j.stdout.String())
	}
}

func TestHelpHasExamples(t *testing.T) {
	for _, cmd := range rootCommand().Commands() {
		require.Contains(t, command(t, cmd.Name(), "--help").succeeds(), "Examples:\n  wiresocket "+cmd.Name())
	}
}

func TestErrorsAreOneSafeLine(t *testing.T) {
	require.Equal(t, "a b\ufffd[2J", describe(errors.New("a\r\nb\x1b[2J")))
	require.Contains(t, describe(fmt.Errorf("lost: %w", wiresocket.ErrPacketSize)), "--max-packet-size")
}

func TestRate(t *testing.T) {
	for text, want := range map[string]rate{
		"0": 0, "1500": 1500, "1e6": 1e6, "500k": 5e5, "1.5 MB/s": 15e5, "10MiB": 10 << 20, "80Mbit": 1e7, "80mbps": 1e7, "2MBps": 2e6,
	} {
		var r rate
		require.NoError(t, r.Set(text), text)
		require.Equal(t, want, r, text)
	}
	for _, text := range []string{"", "-1", "10Mb", "NaN", "NaN kB", "inf", "1bit", "1,5MB", "5 furlongs", "1e30"} {
		require.Error(t, new(rate).Set(text), text)
	}
}

func TestKeygenAndPubkey(t *testing.T) {
	path := filepath.Join(t.TempDir(), "key")
	public := command(t, "keygen", "-o", path).succeeds()
	command(t, "keygen", "-o", path).fails(1, "exists")
	require.Equal(t, public, command(t, "pubkey", path).succeeds())
	if info, err := os.Stat(path); runtime.GOOS != "windows" {
		require.NoError(t, err)
		require.EqualValues(t, 0o600, info.Mode())
	}

	private := command(t, "keygen").succeeds()
	key, err := wiresocket.ParsePrivateKey(private)
	require.NoError(t, err)
	require.Equal(t, key.Public().String()+"\n", start(t, strings.NewReader(private), nil, "pubkey").succeeds())
	command(t, "pubkey", tempFile(t, "\nnonsense")).fails(1, "file:2: ")
}

func TestDemo(t *testing.T) {
	eachProfile(t, func(t *testing.T, flag string, profile wiresocket.Profile) {
		var r demoResult
		require.NoError(t, json.Unmarshal([]byte(command(t, "demo", flag, "--size=1MiB", "--json").succeeds()), &r))
		require.Equal(t, profile, r.Profile)
		require.EqualValues(t, 1<<20, r.Bytes)
		// The check value of CRC-32C.
		require.Contains(t, command(t, "demo", tempFile(t, "123456789"), flag).succeeds(), "CRC-32C e3069283")
	})
}

func TestConformance(t *testing.T) {
	t.Parallel()
	require.Regexp(t, `(?s)handshake +kind.*\nNot checked:\n.*live\n\n[1-9]\d+ passed, 0 failed\n$`, command(t, "conformance").succeeds())

	dir := t.TempDir()
	command(t, "conformance", "--vectors", filepath.Join(dir, "none")).fails(1, "cannot read")
	require.NoError(t, os.WriteFile(filepath.Join(dir, "x.json"), []byte(`{"layer":"wire","kind":"novel","cases":[{}]}`), 0o600))
	j := command(t, "conformance", "--vectors", dir)
	j.fails(1, "novel")
	require.Contains(t, j.stdout.String(), "0 passed, 1 failed")
}
