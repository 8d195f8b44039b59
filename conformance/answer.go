package conformance

import (
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"time"
)

// answerCheck makes a check of a function that answers a case. The function never sees "expect".
func answerCheck[In, Out any](answer func(In) (Out, error)) check {
	return kind(func(c struct {
		Input  In
		Expect object `vector:"expect"`
	}) error {
		got, err := answer(c.Input)
		if err != nil {
			return err
		}
		return matchExpect(got, c.Expect)
	})
}

// stepsCheck makes a check of a function that sets a case up, and returns what answers each step.
func stepsCheck[Setup, Step, Out any](start func(Setup) (func(Step) (Out, error), error)) check {
	return kind(func(c struct {
		Setup Setup
		Steps []object `vector:"steps"`
	}) error {
		answer, err := start(c.Setup)
		if err != nil {
			return err
		}
		return eachStep(c.Steps, answerCheck(answer))
	})
}

// withFields decodes the fields that only one operation of a step has, and runs it.
func withFields[T any](step object, run func(T)) error {
	fields, err := decode[T](step)
	if err == nil {
		run(fields)
	}
	return err
}

func unknownOperation(op string) error { return at("op", fmt.Errorf("unknown operation %q", op)) }

// matchExpect compares the JSON form of got with want.
func matchExpect[T any](got T, want object) error {
	text, err := json.Marshal(got)
	if err != nil {
		return err
	}
	fields, err := parseJSON(text)
	if err != nil {
		return err
	}
	return at("expect", matchFields(fields, want))
}

// matchFields requires the same fields in both, with the same JSON text.
func matchFields(got, want object) error {
	for _, name := range slices.Sorted(maps.Keys(got)) {
		wanted, ok := want[name]
		if !ok {
			return missing(name)
		}
		if gotText, wantText := jsonText(got[name]), jsonText(wanted); gotText != wantText {
			return at(name, fmt.Errorf("got %.200s, want %.200s", gotText, wantText))
		}
	}
	for _, name := range slices.Sorted(maps.Keys(want)) {
		if _, ok := got[name]; !ok {
			return at(name, errors.New("the answer has no such field"))
		}
	}
	return nil
}

// jsonText writes a parsed value again, with the fields of objects in order.
func jsonText(parsed any) string {
	text, _ := json.Marshal(parsed) // what was parsed can be written
	return string(text)
}

// hexAnswer is bytes in an answer: hex, or null if nil.
type hexAnswer []byte

func (b hexAnswer) MarshalJSON() ([]byte, error) {
	if b == nil {
		return []byte("null"), nil
	}
	return json.Marshal(hex.EncodeToString(b))
}

// msAnswer is a deadline in an answer: milliseconds, or null for never.
type msAnswer time.Duration

func (d msAnswer) MarshalJSON() ([]byte, error) {
	if d == math.MaxInt64 {
		return []byte("null"), nil
	}
	return json.Marshal(float64(d) / float64(time.Millisecond))
}

// msInput is a time or a period in a case, in milliseconds.
type msInput uint32

func (ms msInput) duration() time.Duration { return time.Duration(ms) * time.Millisecond }

// timedOperation is a step that names an operation, and the time since the case began.
type timedOperation struct {
	Op     string  `vector:"op"`
	At     msInput `vector:"at_ms"`
	Fields object
}
