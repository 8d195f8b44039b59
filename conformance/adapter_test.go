package conformance

import (
	"context"
	"encoding/json"
	"errors"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// eachPath visits the path of every field in v, without list indices.
func eachPath(path string, v any, visit func(string)) {
	switch v := v.(type) {
	case []any:
		for _, item := range v {
			eachPath(path, item, visit)
		}
	case map[string]any:
		for name, item := range v {
			inner := strings.TrimPrefix(path+"."+name, ".")
			visit(inner)
			eachPath(inner, item, visit)
		}
	}
}

func TestNoQuestionTellsItsAnswer(t *testing.T) {
	for _, file := range builtInFiles(t) {
		wanted := map[string]bool{}
		for _, c := range file.Cases {
			noted := maps.Clone(c)
			for _, name := range annotations {
				noted[name] = "a hint"
			}
			exchanges, err := exchangesOf(file.Layer, file.Kind, noted)
			require.NoError(t, err, "%s: %s", file.id(), c["name"])
			for _, x := range exchanges {
				require.NotRegexp(t, "invalid|reject|unknown", x.kind+x.op)
				answers := map[string]bool{}
				eachPath("", x.want, func(path string) { answers[path] = true })
				require.NotEmpty(t, answers, file.id())
				maps.Copy(wanted, answers)
				eachPath("", x.input, func(path string) {
					name := strings.TrimPrefix(path, "steps.")
					isContainer := slices.Contains([]string{"steps", "leader", "follower"}, path)
					if answers[path] && !isContainer || strings.HasSuffix(name, "expect") || slices.Contains(annotations, name) {
						t.Fatalf("%s: %s: the question holds %s", file.id(), c["name"], path)
					}
				})
			}
		}
		// The tamper test also lists these, which only a question's input can hold.
		inputs := []string{"preshared_key", "cipher", "lost_requests", "steps.from", "subchannel", "seqnum", "payload"}
		wanted["steps.packet"] = wanted["steps.sent"]
		for _, field := range file.expectedFields() {
			assert.True(t, wanted[field] || slices.Contains(inputs, field), "%s: %s is never asked for", file.id(), field)
		}
	}
}

func TestARefusalIsAskedLikeItsValidTwin(t *testing.T) {
	shapes := map[string][]string{}
	for _, file := range builtInFiles(t) {
		exchanges, err := exchangesOf(file.Layer, file.Kind, file.Cases[0])
		require.NoError(t, err)
		for _, x := range exchanges {
			shapes[file.id()] = append(shapes[file.id()], x.kind+x.op+strings.Join(slices.Sorted(maps.Keys(x.input)), " "))
		}
	}
	for invalid, valid := range validTwin {
		assert.Subset(t, shapes[valid], shapes[invalid])
	}
}

func TestEachWrongAnswerFails(t *testing.T) {
	for _, file := range builtInFiles(t) {
		tried := map[[3]string]bool{}
		for i, c := range file.Cases {
			exchanges, err := exchangesOf(file.Layer, file.Kind, c)
			require.NoError(t, err)
			var outputs []json.RawMessage
			for _, x := range exchanges {
				text, err := json.Marshal(x.want)
				require.NoError(t, err)
				outputs = append(outputs, text)
				got, err := parseJSON(text)
				require.NoError(t, err)
				tamper("", map[string]any(got), nil, func(path, how string) {
					if change := [3]string{x.op, path, how}; !tried[change] {
						tried[change] = true
						assert.Error(t, sameOutput(map[string]any(got), x.want), "%s: %v", file.id(), change)
					}
				})
			}
			if i > 0 {
				continue
			}
			examine := func() error {
				e := examiner{adapter: func(_ context.Context, q Question) (json.RawMessage, error) { return outputs[q.ID-1], nil }}
				return e.examine(t.Context(), file.Layer, file.Kind, c)
			}
			require.NoError(t, examine(), file.id())
			outputs[len(outputs)-1] = json.RawMessage("{}")
			require.Error(t, examine(), file.id())
		}
	}
}

func TestAnAnswerIsAskedForBeforeItIsFedBack(t *testing.T) {
	c, err := parseJSON([]byte(`{"steps": [{"op": "send", "expect": "aabbccdd"}, {"packet": "AABBCCDD", "expect": true}]}`))
	require.NoError(t, err)
	var inputs []string
	e := examiner{adapter: func(_ context.Context, q Question) (json.RawMessage, error) {
		inputs = append(inputs, string(q.Input))
		return json.RawMessage(`{"steps": [{"expect": "00"}]}`), nil
	}}
	require.ErrorContains(t, e.examine(t.Context(), "some", "script", c), "steps[0].expect: got")
	assert.Equal(t, []string{`{"steps":[{"op":"send"}]}`}, inputs)
}

func TestSpellingsOfAnAnswer(t *testing.T) {
	assert.NoError(t, sameOutput("AB", "ab"))
	assert.NoError(t, sameOutput(json.Number("18446744073709551615"), "18446744073709551615"))
	assert.NoError(t, sameOutput("7", json.Number("7")))
	assert.Error(t, sameOutput("10", "0010"))
	assert.Error(t, sameOutput("Text", "text"))
	assert.Error(t, sameOutput("true", true))
	assert.Error(t, sameOutput([]any{}, nil))
}

func TestVerdictsOfAnAdapter(t *testing.T) {
	folder := folderOf(`{"layer": "wire", "kind": "frame_invalid", "cases": [
		{"name": "pass", "bytes": "01"}, {"name": "warn", "bytes": "02", "advice": true},
		{"name": "lack", "bytes": "03"}, {"name": "crash", "bytes": "04", "advice": true}]}`)
	adapter := func(_ context.Context, q Question) (json.RawMessage, error) {
		switch string(q.Input) {
		case `{"bytes":"01"}`:
			return json.RawMessage(`{"valid": false}`), nil
		case `{"bytes":"02"}`:
			return json.RawMessage(`{"valid": true}`), nil
		case `{"bytes":"03"}`:
			return nil, errors.ErrUnsupported
		}
		return nil, errors.New("crashed")
	}
	report, err := Grade(t.Context(), folder, Config{Adapter: adapter})
	require.ErrorContains(t, err, "crashed")
	assert.Equal(t, Tally{Passed: 1, Failed: 1, Warned: 1, Unsupported: 1}, report.Tally)
	assert.Contains(t, report.Unchecked, Unchecked{ID: "wire/frame_invalid", Cases: 1, Reason: "the adapter lacks it"})
	report, _ = Grade(t.Context(), folder, Config{Adapter: adapter, Strict: true})
	assert.Equal(t, 2, report.Failed)
	_, err = Grade(t.Context(), folder, Config{Adapter: adapter, Match: func(id string) bool { return id == "wire/frame_invalid/lack" }})
	assert.ErrorContains(t, err, "nothing was checked")
}

func FuzzParseReply(f *testing.F) {
	for _, line := range []string{
		`{"id":1,"output":{"a":[1,"ff",null]}}`, `{"id":1,"unsupported":true}`, `{"id":1,"error":"\u001b"}`,
		`{"id":2,"output":{}}`, `{"id":1,"output":7}`, `{"id":1,"input":{}}`, "\x00",
	} {
		f.Add([]byte(line))
	}
	f.Fuzz(func(t *testing.T, line []byte) {
		output, err := Question{Version: ProtocolVersion, ID: 1}.ParseReply(line)
		if err != nil {
			require.Less(t, len(err.Error()), 1000)
			require.False(t, strings.ContainsAny(err.Error(), "\n\x00\x1b"))
			return
		}
		got, err := parseJSON(output)
		require.NoError(t, err)
		require.NoError(t, sameOutput(map[string]any(got), map[string]any(got)))
	})
}
