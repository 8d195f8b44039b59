package conformance

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"strconv"
	"strings"
)

// object is a JSON object whose numbers are json.Number.
type object map[string]any

func parseJSON(text []byte) (object, error) {
	if bytes.HasPrefix(text, []byte("\xff\xfe")) || bytes.HasPrefix(text, []byte("\xfe\xff")) {
		return nil, errors.New("the file is UTF-16; save it as UTF-8")
	}
	text = bytes.TrimPrefix(text, []byte("\ufeff"))
	// Unmarshal, unlike a Decoder, objects to anything after the value.
	if err := json.Unmarshal(text, new(json.RawMessage)); err != nil {
		if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
			err = fmt.Errorf("line %d: %w", 1+bytes.Count(text[:max(syntax.Offset-1, 0)], []byte("\n")), err)
		}
		return nil, fmt.Errorf("invalid JSON: %w", err)
	}
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.UseNumber()
	var top object
	if err := decoder.Decode(&top); err != nil || top == nil {
		return nil, errors.New("want an object with layer, kind and cases")
	}
	return top, nil
}

// decode fills a struct whose fields are tagged `vector:"name"`. Unlike
// encoding/json it insists on every field: an expected value that was left out
// would otherwise be compared as zero, and might pass.
//
// Bytes are hex, and an array takes exactly its length. A pointer field may be
// absent. A field tagged ",null" must be there but may be null, which leaves it
// nil. A field without a tag is filled from the same object.
func decode[T any](o object) (T, error) {
	var fields T
	err := decodeStruct(o, reflect.ValueOf(&fields).Elem())
	return fields, err
}

func decodeStruct(o object, dst reflect.Value) error {
	for field, v := range dst.Fields() {
		name, nullable := strings.CutSuffix(field.Tag.Get("vector"), ",null")
		src, present := o[name]
		var err error
		switch {
		case name == "":
			err = decodeValue(map[string]any(o), v)
		case !present && v.Kind() == reflect.Pointer, present && src == nil && nullable:
		case !present:
			err = missing(name)
		default:
			err = at(name, decodeValue(src, v))
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func decodeValue(src any, dst reflect.Value) error {
	switch kind := dst.Kind(); {
	case kind == reflect.Pointer:
		dst.Set(reflect.New(dst.Type().Elem()))
		return decodeValue(src, dst.Elem())
	case kind == reflect.Struct:
		o, ok := src.(map[string]any)
		if !ok {
			return errors.New("want an object")
		}
		return decodeStruct(o, dst)
	case kind == reflect.Map:
		return assign[map[string]any](src, dst, "an object")
	case kind == reflect.Bool:
		return assign[bool](src, dst, "true or false")
	case kind == reflect.String:
		return assign[string](src, dst, "a string")
	case kind == reflect.Array, dst.Type() == reflect.TypeFor[[]byte]():
		return decodeHex(src, dst)
	case kind == reflect.Slice:
		return decodeList(src, dst)
	default:
		return decodeInteger(src, dst)
	}
}

func assign[T any](src any, dst reflect.Value, want string) error {
	v, ok := src.(T)
	if !ok {
		return errors.New("want " + want)
	}
	dst.Set(reflect.ValueOf(v))
	return nil
}

func decodeHex(src any, dst reflect.Value) error {
	text, ok := src.(string)
	b, err := hex.AppendDecode([]byte{}, []byte(text))
	switch {
	case !ok || err != nil:
		return errors.New("want a string of hex digits, two for each byte")
	case dst.Kind() == reflect.Slice:
		dst.SetBytes(b)
	case len(b) != dst.Len():
		return fmt.Errorf("has %d bytes, want %d", len(b), dst.Len())
	default:
		copy(dst.Bytes(), b)
	}
	return nil
}

func decodeList(src any, dst reflect.Value) error {
	list, ok := src.([]any)
	if !ok {
		return errors.New("want a list")
	}
	dst.Set(reflect.MakeSlice(dst.Type(), len(list), len(list)))
	for i, item := range list {
		if err := decodeValue(item, dst.Index(i)); err != nil {
			return atIndex(i, err)
		}
	}
	return nil
}

// decodeInteger also takes a decimal string, which is how 64-bit values are
// written for readers whose numbers are floats.
func decodeInteger(src any, dst reflect.Value) error {
	text, _ := src.(string)
	if number, ok := src.(json.Number); ok {
		text = number.String()
	}
	bits := dst.Type().Bits()
	if dst.CanInt() {
		n, err := strconv.ParseInt(text, 10, bits)
		if err != nil {
			return fmt.Errorf("want an integer of up to %d bits", bits)
		}
		dst.SetInt(n)
		return nil
	}
	n, err := strconv.ParseUint(text, 10, bits)
	if err != nil {
		return fmt.Errorf("want an unsigned integer of up to %d bits", bits)
	}
	dst.SetUint(n)
	return nil
}
