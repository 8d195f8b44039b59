package main

import (
	"fmt"
	"slices"

	"github.com/wiresocket-go/stack/bench/internal/trial"
)

type relation string

const (
	atLeast relation = "at least"
	atMost  relation = "at most"
	under   relation = "under"
)

// A target bounds an entry's median, or its ratio to the best of some others.
type target struct {
	entry    string
	metric   trial.Metric
	relation relation
	bound    float64
	against  []string
}

func want(entry string, m trial.Metric, rel relation, bound float64, against ...string) target {
	return target{entry, m, rel, bound, against}
}

func (r *row) figure(name string, m trial.Metric) (e *entry, median float64, ok bool) {
	i := slices.IndexFunc(r.entries, func(e *entry) bool { return e.name() == name })
	if i < 0 {
		return nil, 0, false
	}
	median, ok = r.entries[i].median(m)
	return r.entries[i], median, ok
}

// judge reports whether a target was met. judged is false unless every entry that t names
// was measured.
func (r *row) judge(t target) (text string, met, judged bool) {
	_, value, ok := r.figure(t.entry, t.metric)
	if !ok {
		return "", false, false
	}
	var rival *entry
	var best float64
	for _, name := range t.against {
		e, v, ok := r.figure(name, t.metric)
		if !ok {
			return "", false, false
		}
		if rival == nil || (v > best) == (t.relation == atLeast) {
			rival = e
			best = v
		}
	}
	text = fmt.Sprintf("%s %g", t.relation, t.bound)
	if rival != nil {
		value /= best
		text = fmt.Sprintf("%.2f× %s (%s)", value, rival.label(), text)
	}
	switch t.relation {
	case atLeast:
		met = value >= t.bound
	case atMost:
		met = value <= t.bound
	case under:
		met = value < t.bound
	}
	return text, met, true
}
