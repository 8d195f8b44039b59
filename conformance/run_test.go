package conformance

import (
	"bytes"
	"encoding/json"
	"io/fs"
	"os"
	"path/filepath"
	"testing"
	"testing/fstest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func folderOf(text string) fs.FS { return fstest.MapFS{"v.json": {Data: []byte(text)}} }

// builtInFiles returns the built-in vectors, parsed.
func builtInFiles(t testing.TB) []vectorFile {
	names, err := fs.Glob(Vectors(), "*.json")
	require.NoError(t, err)
	var files []vectorFile
	for _, name := range names {
		file, _, err := load(Vectors(), name)
		require.NoError(t, err)
		files = append(files, file)
	}
	return files
}

func (f vectorFile) withOnly(t testing.TB, c object) string {
	text, err := json.Marshal(object{"layer": f.Layer, "kind": f.Kind, "cases": []object{c}})
	require.NoError(t, err)
	return string(text)
}

func TestBuiltInVectorsPass(t *testing.T) {
	report, err := Run(Vectors())
	assert.Empty(t, report.Failures())
	require.NoError(t, err)

	cases, covered := 0, map[[2]string]bool{}
	for _, file := range builtInFiles(t) {
		cases += len(file.Cases)
		covered[[2]string{file.Layer, file.Kind}] = true
	}
	assert.Equal(t, Tally{Passed: cases}, report.Tally)
	for _, layer := range registry {
		for kind := range layer.kinds {
			assert.True(t, covered[[2]string{layer.name, kind}], "no vectors for %s", kind)
		}
	}
}

func TestBadFilesFailClearly(t *testing.T) {
	of := func(layer, kind, fields string) string {
		return `{"layer": "` + layer + `", "kind": "` + kind + `", "cases": [{` + fields + `}]}`
	}
	for text, want := range map[string]string{
		``:                       "invalid JSON: line 1: unexpected end",
		"{\n\n\"layer\" 1}":      "invalid JSON: line 3:",
		`{} {}`:                  "after top-level value",
		"\xff\xfe{\x00":          "UTF-16",
		`[]`:                     "want an object with layer, kind and cases",
		`null`:                   "want an object with layer, kind and cases",
		`{}`:                     "layer: missing",
		of("cripto", "hash", ""): `unknown layer "cripto" (known: crypto, wire,`,
		of("wire", "hash", ""):   `unknown kind "hash" for layer wire (known: frame,`,

		`{"layer": "crypto", "kind": "hash"}`:                  "cases: missing",
		`{"layer": "crypto", "kind": "hash", "cases": []}`:     "the file has no cases",
		`{"layer": "crypto", "kind": "hash", "cases": [null]}`: "cases[0]: want an object",

		of("crypto", "hash", `"name": "n", "data": ""`):                                                                       `v.json: case "n": hash: missing`,
		of("crypto", "hash", `"data": "0"`):                                                                                   `case "cases[0]": data: want a string of hex`,
		of("crypto", "hash", `"data": null`):                                                                                  "data: want a string of hex",
		of("crypto", "hash", `"data": "", "hash": "00"`):                                                                      "hash: has 1 bytes, want 32",
		of("transport", "replay_window", `"steps": []`):                                                                       "steps: the list is empty",
		of("transport", "replay_window", `"steps": [{"counter": -1}]`):                                                        "steps[0].counter: want an unsigned integer of up to 64 bits",
		of("transport", "reassembly", `"max_incomplete": 0, "steps": []`):                                                     "max_incomplete: must be positive",
		of("reliability", "reliable_sender", `"steps": [{"op": "fly", "pending": []}]`):                                       `steps[0].op: got "fly"`,
		of("wire", "frame_invalid", `"bytes": "00"`):                                                                          "bytes: accepted, but must be rejected",
		of("handshake", "cookie_reply_invalid", `"init": "", "reply": ""`):                                                    "init: wire:",
		of("transport", "fragment_split", `"max_packet_size": 40, "frame_id": 1, "frame": "", "fragments": []`):               "must be above 40",
		of("reliability", "reliable_sender", `"steps": [{"op": "send", "count": 4000000000, "first_seq": 1, "pending": []}]`): "in flight",
	} {
		report, err := Run(folderOf(text))
		assert.ErrorContains(t, err, want)
		assert.Equal(t, Tally{Failed: 1}, report.Tally, want)
	}
}

func TestFolderWithoutVectorsFails(t *testing.T) {
	_, err := Run(fstest.MapFS{"README.md": {}, "._hash.json": {}, "old.json/hash.json": {}})
	assert.EqualError(t, err, "no vectors: the folder has no *.json file")
	_, err = Run(os.DirFS(filepath.Join(t.TempDir(), "absent")))
	assert.ErrorIs(t, err, fs.ErrNotExist)
}

func TestFilesFromWindowsPass(t *testing.T) {
	text, err := fs.ReadFile(Vectors(), "hash.json")
	require.NoError(t, err)
	text = append([]byte("\ufeff"), bytes.ReplaceAll(text, []byte("\n"), []byte("\r\n"))...)
	_, err = Run(fstest.MapFS{"HASH.JSON": {Data: text}})
	assert.NoError(t, err)
}

func TestReportGoesOnAfterAFailure(t *testing.T) {
	report, err := Run(fstest.MapFS{
		"a.json": {Data: []byte(`{}`)},
		"b.json": {Data: []byte(`{"layer": "wire", "kind": "packet_invalid", "cases": [{"name": "x"}, {"name": "y", "packet": ""}]}`)},
	})
	assert.EqualError(t, err, `2 of 3 failed; first: b.json: case "x": packet: missing`)
	text, err := json.Marshal(report)
	require.NoError(t, err)
	assert.JSONEq(t, `{"passed": 1, "failed": 2, "layers": [
		{"name": "wire", "passed": 1, "failed": 1, "files": [
			{"name": "b.json", "kind": "packet_invalid", "passed": 1, "failed": 1,
			 "cases": [{"name": "x", "error": "packet: missing"}, {"name": "y"}]}]},
		{"name": "", "passed": 0, "failed": 1, "files": [
			{"name": "a.json", "kind": "", "passed": 0, "failed": 1, "error": "layer: missing"}]}]}`, string(text))
}

func TestOurOwnStackMustFollowAdvice(t *testing.T) {
	report, err := Run(folderOf(`{"layer": "wire", "kind": "packet_invalid", "cases": [
		{"name": "a", "advice": true, "packet": ""}, {"name": "b", "advice": true}, {"name": "c", "advice": 1, "packet": ""}]}`))
	require.Error(t, err)
	assert.Equal(t, []Case{
		{Name: "a", Advice: true},
		{Name: "b", Advice: true, Error: "packet: missing"},
		{Name: "c", Error: "advice: want true or false"},
	}, report.Layers[0].Files[0].Cases)
}

func TestPanicFailsOnlyItsCase(t *testing.T) {
	assert.EqualError(t, runCase(func(object) error { panic("oops") }, nil), "the layer panicked: oops")
}

func FuzzRun(f *testing.F) {
	for _, file := range builtInFiles(f) {
		f.Add(file.withOnly(f, file.Cases[0]))
	}
	f.Fuzz(func(t *testing.T, text string) {
		report, err := Run(folderOf(text))
		require.Equal(t, err == nil, report.Failed == 0 && report.Passed > 0)
		require.Len(t, report.Failures(), report.Failed)

		// Run would hide a panic, so the cases are run again without its guard.
		if file, run, err := load(folderOf(text), "v.json"); err == nil {
			for _, c := range file.Cases {
				_ = run(c)
			}
		}
	})
}

func BenchmarkRun(b *testing.B) {
	for b.Loop() {
		_, err := Run(Vectors())
		require.NoError(b, err)
	}
}
