package conformance

import (
	"bytes"
	"errors"
	"fmt"
	"strings"
)

// Checks gather their comparisons with cmp.Or, which yields the first error.

// fieldError ties a failure to a place in a case, such as steps[2].frame.
type fieldError struct {
	path string
	err  error
}

func (e *fieldError) Error() string { return e.path + ": " + e.err.Error() }

// at prefixes the path of err with the named field. It returns nil if err is nil.
func at(name string, err error) error {
	if err == nil {
		return nil
	}
	inner, ok := errors.AsType[*fieldError](err)
	if !ok {
		return &fieldError{name, err}
	}
	if !strings.HasPrefix(inner.path, "[") {
		name += "."
	}
	return &fieldError{name + inner.path, inner.err}
}

func atIndex(i int, err error) error { return at(fmt.Sprintf("[%d]", i), err) }

func missing(name string) error { return at(name, errors.New("missing")) }

func equal[T comparable](name string, got, want T) error {
	if got == want {
		return nil
	}
	return at(name, fmt.Errorf("got %v, want %v", got, want))
}

func equalBytes(name string, got, want []byte) error {
	if bytes.Equal(got, want) {
		return nil
	}
	return at(name, differingBytes(got, want))
}

// differingBytes describes the first difference.
func differingBytes(got, want []byte) error {
	i := 0
	for i < min(len(got), len(want)) && got[i] == want[i] {
		i++
	}
	return fmt.Errorf("differs at byte %d: got %s, want %s", i, excerpt(got, i), excerpt(want, i))
}

func excerpt(b []byte, from int) string {
	if from == len(b) {
		return "the end"
	}
	return fmt.Sprintf("%.8x (%d bytes in all)", b[from:], len(b))
}

// equalOrNull is equalBytes where nil, for JSON's null, differs from empty.
func equalOrNull(name string, got, want []byte) error {
	switch {
	case got == nil && want != nil:
		return at(name, fmt.Errorf("got null, want %d bytes", len(want)))
	case got != nil && want == nil:
		return at(name, fmt.Errorf("got %d bytes, want null", len(got)))
	}
	return equalBytes(name, got, want)
}

// equalLists compares item by item.
func equalLists[T any](name string, got, want []T, same func(name string, got, want T) error) error {
	for i := range min(len(got), len(want)) {
		if err := same(fmt.Sprintf("%s[%d]", name, i), got[i], want[i]); err != nil {
			return err
		}
	}
	if len(got) != len(want) {
		return at(name, fmt.Errorf("got %d items, want %d", len(got), len(want)))
	}
	return nil
}

// verdict compares whether a layer accepted something, as err tells, with want.
func verdict(name string, err error, want bool) error {
	if err != nil && want {
		return at(name, fmt.Errorf("got false (%w), want true", err))
	}
	return equal(name, err == nil, want)
}

// rejected fails unless a layer refused the named input.
func rejected(name string, err error) error {
	if err == nil {
		return at(name, errors.New("accepted, but must be rejected"))
	}
	return nil
}

// eachStep runs a case's steps until one fails.
func eachStep[T any](steps []T, run func(T) error) error {
	if len(steps) == 0 {
		return at("steps", errors.New("the list is empty"))
	}
	for i, step := range steps {
		if err := run(step); err != nil {
			return at("steps", atIndex(i, err))
		}
	}
	return nil
}
