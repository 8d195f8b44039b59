package conformance

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/wiresocket-go/stack/reliability"
)

// A timedScript is a list of calls on one object. Each step asks for some of what can be
// observed afterwards, so that a case asserts no more than its rule fixes.
type timedScript struct {
	Steps []timedStep `vector:"steps"`
}

type timedStep struct {
	Op     string   `vector:"op"`
	At     micros   `vector:"at_us"`
	Ask    []string `vector:"ask"`
	Expect object   `vector:"expect"`
	All    object
}

// run sets *now for each step, calls its op, and compares what observe then returns.
func (s timedScript) run(now *time.Duration, ops map[string]check, observe func() object) error {
	return eachStep(s.Steps, func(step timedStep) error {
		op, ok := ops[step.Op]
		if !ok {
			return at("op", fmt.Errorf("got %q, want one of %q", step.Op, slices.Sorted(maps.Keys(ops))))
		}
		*now = step.At.duration()
		if err := op(step.All); err != nil {
			return err
		}
		observed, answer := observe(), object{}
		for _, name := range step.Ask {
			value, ok := observed[name]
			if !ok {
				return at("ask", fmt.Errorf("got %q, want some of %q", name, slices.Sorted(maps.Keys(observed))))
			}
			answer[name] = value
		}
		return matchExpect(answer, step.Expect)
	})
}

// do makes an op of a call that cannot fail.
func do[T any](call func(T)) check {
	return kind(func(fields T) error {
		call(fields)
		return nil
	})
}

// micros is a time or a duration in microseconds.
type micros int64

func (m micros) duration() time.Duration { return time.Duration(m) * time.Microsecond }

// deadlineAnswer is a deadline in whole microseconds, or nil if there is none.
func deadlineAnswer(at time.Duration) *int64 {
	if at == reliability.Never {
		return nil
	}
	return new(at.Microseconds())
}

// span is a range as a case writes it: [start, end].
type span []uint64

func (s span) numbers() (reliability.Range, error) {
	if len(s) != 2 {
		return reliability.Range{}, fmt.Errorf("got %d numbers, want a start and an end", len(s))
	}
	return reliability.Range{Start: s[0], End: s[1]}, nil
}

func spansOf(ranges []reliability.Range) []span {
	spans := []span{}
	for _, r := range ranges {
		spans = append(spans, span{r.Start, r.End})
	}
	return spans
}

// runsOf writes a list of numbers as ascending ranges. A number that repeats starts a new range.
func runsOf(numbers []uint64) []span {
	spans := []span{}
	for _, n := range slices.Sorted(slices.Values(numbers)) {
		if last := len(spans) - 1; last >= 0 && spans[last][1] == n {
			spans[last][1]++
		} else {
			spans = append(spans, span{n, n + 1})
		}
	}
	return spans
}
