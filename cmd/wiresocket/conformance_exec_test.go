package main

import (
	"bufio"
	"encoding/json"
	"encoding/xml"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/conformance"
)

// asAdapter is the argument that turns the test binary into an adapter.
const asAdapter = "as-adapter"

// serveAsAdapter refuses each frame, but shows its fault when asked about the frame ff.
func serveAsAdapter(fault string) {
	if fault == "start" {
		fmt.Fprintln(os.Stderr, "no such script")
		os.Exit(2)
	}
	for in := bufio.NewScanner(os.Stdin); in.Scan(); {
		var q conformance.Question
		if json.Unmarshal(in.Bytes(), &q) != nil {
			break
		}
		reply := fmt.Sprintf(`{"id": %d, "output": {"valid": false}}`, q.ID)
		if strings.Contains(string(q.Input), "ff") {
			switch fault {
			case "crash":
				fmt.Fprint(os.Stderr, strings.Repeat("x", 9999), "\x1bboom")
				os.Exit(3)
			case "hang":
				time.Sleep(time.Minute)
			case "rubbish":
				reply = "hello"
			case "extra":
				reply += "\n" + reply
			case "endless":
				reply = strings.Repeat("x", maxReplySize+1)
			case "echo":
				reply = in.Text()
			}
		}
		fmt.Println(reply)
	}
	os.Exit(1) // with 0, the race detector would sleep for a second
}

func gradeAdapter(t *testing.T, fault string, flags ...string) *job {
	dir := t.TempDir()
	vectors := `{"layer": "wire", "kind": "frame_invalid", "cases": [{"bytes": "01"}, {"name": "bad", "bytes": "ff"}, {"bytes": "02"}]}`
	require.NoError(t, os.WriteFile(filepath.Join(dir, "v.json"), []byte(vectors), 0o600))
	program, err := os.Executable()
	require.NoError(t, err)
	line := fmt.Sprintf("'%s' %s %s", program, asAdapter, fault)
	return command(t, append([]string{"conformance", "--vectors", dir, "--exec", line}, flags...)...)
}

func TestAFaultOfAnAdapterFailsOneCase(t *testing.T) {
	for fault, want := range map[string]string{
		"crash": `exit status 3\); its stderr ends: x{500,600}.boom`, "rubbish": "not one JSON object",
		"extra": "more than one line", "endless": "more than 16 MiB", "echo": "echoes the question",
	} {
		j := gradeAdapter(t, fault)
		j.fails(1, `case "bad"`)
		require.Regexp(t, want+".*\n\nNot checked:\n(?s:.*)\n2 passed, 1 failed\n$", j.stdout.String())
	}
	gradeAdapter(t, "hang", "--run=bad", "--timeout=50ms").fails(1, "no reply in 50ms")
	gradeAdapter(t, "start").fails(1, "cannot start")
	command(t, "conformance", "--exec", filepath.Join(t.TempDir(), "absent")).fails(1, "cannot start")
	j := gradeAdapter(t, "hang")
	j.interrupt()
	j.fails(1, "interrupted")
}

func TestResultFilesAreWrittenAfterAFailure(t *testing.T) {
	junit, report := filepath.Join(t.TempDir(), "a.xml"), filepath.Join(t.TempDir(), "a.json")
	counts := func() junitCounts {
		text, err := os.ReadFile(junit)
		require.NoError(t, err)
		var parsed junitReport
		require.NoError(t, xml.Unmarshal(text, &parsed))
		return parsed.junitCounts
	}
	j := gradeAdapter(t, "rubbish", "--junit", junit, "--report", report, "--json")
	j.fails(1, "1 of 3 failed")
	text, err := os.ReadFile(report)
	require.NoError(t, err)
	require.JSONEq(t, j.stdout.String(), string(text))
	require.Equal(t, 1, counts().Failures)
	require.Equal(t, 3, counts().Tests-counts().Skipped)

	gradeAdapter(t, "start", "--junit", junit).fails(1, "no such script")
	require.Equal(t, 1, counts().Errors)
	command(t, "conformance", loopback, "--timeout=10ms", "--junit", junit).fails(1, "no client dialled")
	require.Equal(t, 1, counts().Failures)

	j = command(t, "conformance", loopback, "--report", filepath.Join(junit, "below"))
	j.fails(1, "cannot write")
	require.Empty(t, j.stdout.String())
}

func FuzzSplitCommand(f *testing.F) {
	f.Add(`a "b c"`, `d\ 'e`)
	f.Fuzz(func(t *testing.T, first, second string) {
		single := "'" + strings.ReplaceAll(first, "'", `'\''`) + "'"
		double := `"` + strings.NewReplacer(`\`, `\\`, `"`, `\"`).Replace(second) + `"`
		words, err := splitCommand(" run  "+single+"\t"+double, true)
		require.NoError(t, err)
		require.Equal(t, []string{"run", first, second}, words)
	})
}
