package main

import (
	"errors"
	"fmt"
	"io"
	"text/tabwriter"
)

// describe gives a mutant's outcome, line and name, separated by tabs.
func describe(m *mutant) string {
	line := fmt.Sprintf("%s\t%d\t%s", m.outcome, m.source.fset.Position(m.from).Line, m.name)
	if m.outcome == caught {
		line += "\t" + m.caughtBy
	}
	return line
}

// report prints the scores, rounded down, and fails if one is below minimum.
func report(out io.Writer, samples []sample, minimum int) error {
	var faults []error
	w := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprintln(w, "\nlayer\tset aside\ttried\tcaught\tsurvived\tunreached\tscore")
	for _, s := range samples {
		if len(s.drawn) == 0 {
			continue
		}
		count := map[outcome]int{}
		for _, m := range s.drawn {
			count[m.outcome]++
		}
		score := 100 * count[caught] / len(s.drawn)
		fmt.Fprintf(w, "%s\t%d\t%d\t%d\t%d\t%d\t%d%%\n", s.layer, s.aside, len(s.drawn), count[caught], count[survived], count[unreached], score)
		if score < minimum {
			faults = append(faults, fmt.Errorf("%s scores %d%%, want %d%%", s.layer, score, minimum))
		}
	}
	return errors.Join(append(faults, w.Flush())...)
}
