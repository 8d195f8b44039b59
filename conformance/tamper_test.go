package conformance

import (
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// id is a file's kind or, for one of the other protocols, "layer/kind". Their
// tests add to the two tables below.
func (f vectorFile) id() string {
	if layerRank(f.Layer) > layerRank("channel") {
		return f.Layer + "/" + f.Kind
	}
	return f.Kind
}

// expected names each kind's expected values. A name covers all that lies in it.
var expected = map[string]string{
	"hash":                 "hash",
	"mac":                  "mac",
	"kdf":                  "outputs",
	"initial_state":        "initial_ck initial_h h_after_premessage",
	"x25519":               "public valid shared",
	"aead_nonce":           "nonce sealed",
	"mac1":                 "mac1_key mac1",
	"mac2":                 "mac2",
	"tai64n":               "tai64n",
	"packet":               "packet fields",
	"frame":                "bytes frame",
	"frame_unknown_fields": "frame",
	"handshake":            "init resp initiator_static_public initiator_send_key initiator_recv_key",
	"handshake_init":       "valid initiator_static_public",
	"handshake_resp":       "valid responder_index initiator_send_key initiator_recv_key",
	"cookie":               "cookie reply retry_init retry_init_116",
	"mac2_check":           "valid",
	"transport_seal":       "packet plaintext",
	"transport_receive":    "steps.accept steps.frame",
	"replay_window":        "steps.accept",
	"fragment_split":       "fragments",
	"reassembly":           "steps.frame",
	"reliable_receiver":    "steps.delivered steps.ack_seq steps.ack_bitmap",
	"reliable_sender":      "steps.first_seq steps.pending",
	"channel":              "steps.channel steps.delivered steps.closed",
	"profile_ecn":          "valid counts encoded",
	"profile_extensions":   "valid extensions encoded",
	"profile_params":       "valid params encoded",
	"profile_attach":       "valid attach encoded",
	"profile_close":        "valid close encoded",
	"profile_frame":        "valid items encoded",
	"profile_ack":          "valid delay_us ranges encoded",
	"profile_handshake":    "init resp params offers_aes initiator_static_public initiator_send_key initiator_recv_key",
	"profile_seal":         "packet plaintext cipher",
	"profile_open":         "accept",
	"profile_stream":       "steps.delivered steps.close_cause",

	"profile_key_share":     "valid part encoded",
	"profile_hello":         "valid part encoded",
	"profile_handshake_psk": "preshared_key init resp params offers_aes hash initiator_static_public initiator_send_key initiator_recv_key",
	"profile_mix":           "mixed_hash mixed_client_key mixed_server_key",

	"profile_stream_piece":  "valid piece encoded",
	"profile_stream_credit": "valid credit encoded",
	"profile_stream_end":    "valid end encoded",
	"profile_stream_totals": "valid totals encoded",

	"profile_numbered":     "valid piece encoded",
	"profile_floor":        "valid floor encoded",
	"profile_receipts":     "valid first runs encoded",
	"profile_repair":       "valid repair encoded",
	"profile_repair_block": "symbols",
}

// expectedFields returns a kind's entry in expected or, without one, where its cases have an
// "expect".
func (f vectorFile) expectedFields() []string {
	if listed, ok := expected[f.id()]; ok {
		return strings.Fields(listed)
	}
	found := map[string]bool{}
	for _, c := range f.Cases {
		if _, ok := c["expect"]; ok {
			found["expect"] = true
		}
		steps, _ := c["steps"].([]any)
		for _, step := range steps {
			fields, _ := step.(map[string]any)
			if _, ok := fields["expect"]; ok {
				found["steps.expect"] = true
			}
		}
	}
	return slices.Sorted(maps.Keys(found))
}

// validTwin names, for a kind that expects only a refusal, the kind whose
// inputs are valid. Run as the former, each of its cases must fail.
var validTwin = map[string]string{
	"packet_invalid":       "packet",
	"frame_invalid":        "frame",
	"cookie_reply_invalid": "cookie",
}

// tamper makes every small change to v in turn, through set, and calls try with
// the path of the change, without list indices, and its nature.
func tamper(path string, v any, set func(any), try func(path, how string)) {
	change := func(how string, to any) {
		set(to)
		try(path, how)
		set(v)
	}
	switch v := v.(type) {
	case nil:
		change("null to empty", "")
	case bool:
		change(fmt.Sprint("from ", v), !v)
	case json.Number:
		change("number", json.Number(otherDigit(v.String())))
	case string:
		change("string to null", nil)
		change("longer", v+"01")
		if v != "" {
			change("last digit", otherDigit(v))
		}
	case []any:
		if len(v) == 0 {
			for _, item := range []any{json.Number("1"), "00", map[string]any{"type": json.Number("1"), "payload": ""}} {
				change(fmt.Sprintf("add a %T", item), []any{item})
			}
			return
		}
		change("longer", append(slices.Clone(v), v[0]))
		if len(v) != 3 || path != "outputs" { // two keys of three are a valid case
			change("shorter", v[:len(v)-1])
		}
		for i, item := range v {
			tamper(path, item, func(to any) { v[i] = to }, try)
		}
	case map[string]any:
		for _, key := range slices.Sorted(maps.Keys(v)) {
			inner, item := strings.TrimPrefix(path+"."+key, "."), v[key]
			delete(v, key)
			try(inner, "left out")
			v[key] = item
			tamper(inner, item, func(to any) { v[key] = to }, try)
		}
	}
}

// otherDigit changes the last digit of a decimal or hex string.
func otherDigit(s string) string {
	if strings.HasSuffix(s, "0") {
		return s[:len(s)-1] + "1"
	}
	return s[:len(s)-1] + "0"
}

func TestChangingAnyExpectedValueFailsTheRun(t *testing.T) {
	const triesOfEachChange = 3
	for _, file := range builtInFiles(t) {
		if validTwin[file.id()] != "" {
			continue
		}
		t.Run(file.id(), func(t *testing.T) {
			fields := file.expectedFields()
			require.NotEmpty(t, fields)
			run, err := findCheck(file.Layer, file.Kind)
			require.NoError(t, err)
			tries, reached := map[[2]string]int{}, map[string]bool{}
			for _, c := range file.Cases {
				tamper("", map[string]any(c), nil, func(path, how string) {
					i := slices.IndexFunc(fields, func(f string) bool { return strings.HasPrefix(path+".", f+".") })
					change := [2]string{path, how}
					if i < 0 || tries[change] == triesOfEachChange {
						return
					}
					tries[change]++
					reached[fields[i]] = true
					err := runCase(run, c)
					if assert.Error(t, err, "case %q, %s: %s", c["name"], path, how) {
						assert.NotContains(t, err.Error(), errPanic.Error())
					}
				})
			}
			assert.Len(t, reached, len(fields))
			_, err = Run(folderOf(file.withOnly(t, file.Cases[0])))
			assert.NoError(t, err, "every change was undone")
		})
	}
}

func TestValidInputFailsAKindThatExpectsRefusal(t *testing.T) {
	files := map[string]vectorFile{}
	for _, file := range builtInFiles(t) {
		files[file.id()] = file
	}
	for invalid, valid := range validTwin {
		require.NotEmpty(t, files[valid].Cases)
		for _, c := range files[valid].Cases {
			_, err := Run(folderOf(files[invalid].withOnly(t, c)))
			assert.ErrorContains(t, err, "accepted, but must be rejected", "%s: %s", invalid, c["name"])
		}
	}
}
