package files

import (
	"bytes"
	"fmt"
	"io"
	"path"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func encoded(write func(encoder)) []byte {
	var b bytes.Buffer
	out := newEncoder(&b)
	write(out)
	_ = out.Flush()
	return b.Bytes()
}

// record returns a manifest's record, without any check.
func record(kind, depth int64, name string, mode int64) []byte {
	return encoded(func(out encoder) {
		out.number(kind)
		out.number(depth)
		out.number(int64(len(name)))
		out.bytes([]byte(name))
		out.number(mode)
		out.signed(-1)
		out.number(5)
		if kind == kindFile {
			out.number(3)
		}
	})
}

func file(depth int64, name string) []byte   { return record(kindFile, depth, name, 0o644) }
func folder(depth int64, name string) []byte { return record(kindFolder, depth, name, 0o755) }

func records(each ...[]byte) []byte { return append(bytes.Join(each, nil), kindEnd) }

// The manual shows the same bytes.
func TestManifestBytes(t *testing.T) {
	const want = "02 00 01 64 ed 03 01 05 01 01 01 66 a4 03 01 05 03 00"
	m, err := decodeManifest(newDecoder(bytes.NewReader(records(folder(0, "d"), file(1, "f")))))
	require.NoError(t, err)
	require.Equal(t, []entry{
		{path: "d", folder: true, mode: 0o755, seconds: -1, nanoseconds: 5},
		{path: "d/f", size: 3, mode: 0o644, seconds: -1, nanoseconds: 5},
	}, m.entries)
	require.Equal(t, want, fmt.Sprintf("% x", encoded(m.encode)))
}

func nested(n int, name string) []byte {
	var each [][]byte
	for depth := range int64(n) {
		each = append(each, folder(depth, name))
	}
	return records(each...)
}

func TestBadManifests(t *testing.T) {
	for _, c := range []struct {
		manifest []byte
		why      string
	}{
		{records(file(0, "")), "not the name"},
		{records(folder(0, ".")), "not the name"},
		{records(folder(0, ".."), file(1, "x")), "not the name"},
		{records(file(0, "../x")), "not the name"},
		{records(file(0, "/x")), "not the name"},
		{records(file(0, "a\x00")), "not the name"},
		{records(folder(0, strings.ToUpper(storeName))), "reserved"},
		{records(file(1, "x")), "in no folder"},
		{records(file(0, "a"), file(1, "x")), "in no folder"},
		{records(file(0, "a"), folder(0, "a")), "repeated"},
		{records(folder(0, "b"), file(1, "x"), file(0, "a")), "out of order"},
		{records(record(kindFile, 0, "a", 0o4755)), "a mode is"},
		{records(record(3, 0, "a", 0)), "the kind"},
		{records(file(0, strings.Repeat("n", maxNameSize+1))), "at most 255"},
		{nested(maxDepth+1, "d"), "a depth is 128"},
		{nested(17, strings.Repeat("n", maxNameSize)), "at most 4095 bytes"},
		{file(0, "a"), "EOF"},
	} {
		_, err := decodeManifest(newDecoder(bytes.NewReader(c.manifest)))
		require.ErrorContains(t, err, c.why)
	}
	_, err := decodeManifest(newDecoder(bytes.NewReader(nested(maxDepth, "d"))))
	require.NoError(t, err)
}

func TestLimitsOfAWholeTransfer(t *testing.T) {
	require.ErrorIs(t, (&manifest{entries: make([]entry, maxEntries)}).add(0, "a", entry{}), errTooManyEntries)
	require.ErrorContains(t, (&manifest{pathsSize: maxPathsSize}).add(0, "a", entry{}), "128 MiB")
	require.ErrorContains(t, (&manifest{bytes: maxTotalBytes}).add(0, "a", entry{size: 1}), "1 EiB")
}

func TestWindowsNames(t *testing.T) {
	for _, name := range []string{"a.txt", "console", "com10", "COM", "é", ".git"} {
		require.True(t, isWindowsName(name), name)
	}
	for _, name := range []string{`..\x`, "C:", "a:b", "nul", "Aux.txt", "con .x", "COM1", "lpt²", "a.", "a ", "a?", "\x1b", "\xff"} {
		require.False(t, isWindowsName(name), name)
	}
}

func FuzzManifest(f *testing.F) {
	f.Add(records(folder(0, "d"), file(1, "f"), folder(1, "g"), file(0, "e")))
	f.Fuzz(func(t *testing.T, data []byte) {
		m, err := decodeManifest(newDecoder(bytes.NewReader(data)))
		if err != nil {
			return
		}
		isFolder := map[string]bool{".": true}
		for _, e := range m.entries {
			require.Equal(t, "/top/"+e.path, path.Join("/top", e.path))
			require.NotContains(t, isFolder, e.path)
			require.True(t, isFolder[path.Dir(e.path)])
			isFolder[e.path] = e.folder
		}
		again, err := decodeManifest(newDecoder(bytes.NewReader(encoded(m.encode))))
		require.NoError(t, err)
		require.Equal(t, m, again)
	})
}

func FuzzRequestsAndAnswers(f *testing.F) {
	entries := []entry{{folder: true}, {size: 10}, {size: 0}, {size: 1 << 40}}
	f.Add([]byte{2, 1, 10, 3, 100, 0, 50})
	f.Fuzz(func(t *testing.T, data []byte) {
		in := newDecoder(bytes.NewReader(data))
		requests, err := decodeRequests(in, entries)
		if err != nil {
			return
		}
		starts, err := decodeAnswers(in, requests, len(entries))
		if err != nil {
			return
		}
		require.Zero(t, starts[0])
		for i, start := range starts {
			require.True(t, start >= identical && start <= entries[i].size)
		}
	})
}

// A script is a peer that sends fixed bytes, and ignores what it is sent.
type script struct {
	io.Reader
	io.Writer
}

func scripted(data ...[]byte) script {
	return script{bytes.NewReader(bytes.Join(data, nil)), io.Discard}
}
