package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"sync"

	"github.com/wiresocket-go/stack/bench/internal/peer"
	"github.com/wiresocket-go/stack/bench/internal/trial"
)

// A row is one kind of work, measured on several transports or at several scales.
type row struct {
	name, title string
	spec        trial.Spec
	runs        int
	entries     []*entry
	metrics     []trial.Metric // the first is the main one
	targets     []target
	onRequest   bool   // it takes so long that it runs only when named
	path        string // describes its path, unless that is loopback or the usual emulated link
}

// An entry is one contender in a row.
type entry struct {
	peer    string
	variant string // tells apart entries of one peer
	light   bool   // it needs so little CPU that it runs beside its neighbours that are light too
	program string // the path of the command that it runs, if that had to be built
	adjust  func(*trial.Spec)
	results []trial.Result
}

func entries(peers ...string) (all []*entry) {
	for _, p := range peers {
		all = append(all, &entry{peer: p})
	}
	return all
}

func (e *entry) name() string { return strings.TrimSuffix(e.peer+" "+e.variant, " ") }

func (e *entry) label() string {
	p, _ := peer.Find(e.peer)
	return strings.TrimSuffix(p.Label+", "+e.variant, ", ")
}

func (e *entry) values(m trial.Metric) (all []float64) {
	for _, r := range e.results {
		if v, ok := r[m]; ok {
			all = append(all, v)
		}
	}
	return all
}

func (e *entry) median(m trial.Metric) (float64, bool) {
	values := e.values(m)
	return trial.Quantile(values, .5), len(values) > 0
}

func allRows() []*row {
	rows := slices.Concat(bulkRows(), loopbackRows(), broadcastRows(), lossyRows(), repairRows(), streamRows())
	for _, r := range rows {
		for _, p := range peer.All() {
			if slices.Contains(p.Joins, r.name) {
				r.entries = append(r.entries, &entry{peer: p.Name})
			}
		}
	}
	return rows
}

func listed(list, name string) bool { return slices.Contains(strings.Split(list, ","), name) }

func known(kind, list string, names []string) error {
	for name := range strings.SplitSeq(list, ",") {
		if list != "" && !slices.Contains(names, name) {
			return fmt.Errorf("unknown %s %q: choose from %s", kind, name, strings.Join(names, ", "))
		}
	}
	return nil
}

// choose returns the rows and entries that the flags ask for.
func (o options) choose() []*row {
	return slices.DeleteFunc(allRows(), func(r *row) bool {
		wanted := listed(o.rows, r.name) || listed(o.rows, "all") || o.rows == "" && r.spec.Lossy == o.lossy && !r.onRequest
		if !wanted && listed(o.rows, "headline") {
			r.entries = r.headlineEntries()
			wanted = true
		}
		r.entries = slices.DeleteFunc(r.entries, func(e *entry) bool { return o.peers != "" && !listed(o.peers, e.peer) })
		return !wanted || len(r.entries) == 0
	})
}

// defaultRuns is five, or three on the emulated link, where a run is long and varies little.
func (r *row) defaultRuns() int {
	if r.spec.Lossy {
		return cmp.Or(r.runs, 3)
	}
	return cmp.Or(r.runs, 5)
}

// run measures the entries in turn, so that a change in the machine touches all.
func (r *row) run(o options, log io.Writer) error {
	runs := cmp.Or(o.runs, r.defaultRuns())
	errs := make([]error, len(r.entries))
	for run := range runs {
		fmt.Fprintf(log, "%s: run %d of %d\n", r.name, run+1, runs)
		var wg sync.WaitGroup
		for i, e := range r.entries {
			if errs[i] == nil {
				wg.Go(func() { errs[i] = r.measure(e, o, run) })
			}
			if !e.light || i+1 == len(r.entries) || !r.entries[i+1].light {
				wg.Wait()
			}
		}
	}
	return errors.Join(errs...)
}

func (r *row) measure(e *entry, o options, run int) error {
	s := r.spec
	s.Peer = e.peer
	s.Program = e.program
	s.Duration = cmp.Or(o.duration, s.Duration)
	if e.adjust != nil {
		e.adjust(&s)
	}
	if s.Link != "" {
		s.Link += fmt.Sprint(" -seed ", run+1)
	}
	if o.profile != "" {
		s.Profile = o.profile + "." + r.name + "." + strings.NewReplacer(" ", "-", ",", "", "±", "").Replace(e.name())
	}
	result, err := trial.Run(s)
	if err != nil {
		e.results = nil // a transport that failed gets no figure
		return fmt.Errorf("%s, %s: %w", r.name, e.name(), err)
	}
	e.results = append(e.results, result)
	return nil
}
