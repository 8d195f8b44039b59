package conformance

import (
	"cmp"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"
)

// sameOutput compares an adapter's JSON with what a case expects. Hex may be in either case,
// and an integer may be a number or a decimal string. Fields that want lacks are ignored.
func sameOutput(got, want any) error {
	switch want := want.(type) {
	case map[string]any:
		if fields, ok := got.(map[string]any); ok {
			return sameFields(fields, want)
		}
	case []any:
		if items, ok := got.([]any); ok {
			return sameItems(items, want)
		}
	case string, json.Number:
		if text, ok := textOf(got); ok {
			return sameText(text, fmt.Sprint(want))
		}
	default:
		if got == want {
			return nil
		}
	}
	return fmt.Errorf("got %s, want %s", describeValue(got), describeValue(want))
}

func sameFields(got, want map[string]any) error {
	// A wrong verdict explains why other fields are missing, so it is compared first.
	for _, name := range slices.Concat(verdictFields, slices.Sorted(maps.Keys(want))) {
		wanted, isWanted := want[name]
		if !isWanted {
			continue
		}
		value, present := got[name]
		if !present {
			return missing(name)
		}
		if err := sameOutput(value, wanted); err != nil {
			return at(name, err)
		}
	}
	return nil
}

func sameItems(got, want []any) error {
	for i := range min(len(got), len(want)) {
		if err := sameOutput(got[i], want[i]); err != nil {
			return atIndex(i, err)
		}
	}
	if len(got) != len(want) {
		return fmt.Errorf("got %d items, want %d", len(got), len(want))
	}
	return nil
}

func sameText(got, want string) error {
	// A string that is longer than any integer is bytes, if it is hex.
	const longestInteger = 20
	gotBytes, gotErr := hex.DecodeString(got)
	wantBytes, wantErr := hex.DecodeString(want)
	isHex := cmp.Or(gotErr, wantErr) == nil
	switch {
	case got == want, isHex && strings.EqualFold(got, want):
		return nil
	case isHex && max(len(got), len(want)) > longestInteger:
		return differingBytes(gotBytes, wantBytes)
	}
	return fmt.Errorf("got %s, want %s", quote(got), quote(want))
}

func textOf(v any) (text string, ok bool) {
	if number, ok := v.(json.Number); ok {
		return number.String(), true
	}
	text, ok = v.(string)
	return text, ok
}

func describeValue(v any) string {
	switch v := v.(type) {
	case nil:
		return "null"
	case bool:
		return fmt.Sprint(v)
	case map[string]any:
		return "an object"
	case []any:
		return "a list"
	}
	return quote(fmt.Sprint(v))
}
