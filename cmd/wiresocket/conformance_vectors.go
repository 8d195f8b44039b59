package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/wiresocket-go/stack/conformance"
)

// gradeVectors puts the vectors to this stack or, with --exec, to an adapter.
func (o *conformanceOptions) gradeVectors(cmd *cobra.Command) (grade, error) {
	vectors := conformance.Vectors()
	if o.vectors != "" {
		if err := checkVectorFolder(string(o.vectors)); err != nil {
			return vectorGrade(conformance.Report{}), err
		}
		vectors = os.DirFS(string(o.vectors))
	}
	ctx, abort := context.WithCancelCause(cmd.Context())
	defer abort(nil)
	cfg := conformance.Config{Strict: o.strict, Match: o.match}
	finish := func() error { return nil }
	if o.exec != "" {
		adapter, err := o.newAdapter(cmd, abort)
		if err != nil {
			return grade{}, err
		}
		cfg.Adapter = adapter.ask
		finish = func() error { return adapter.finish(ctx) }
	}
	report, err := conformance.Grade(ctx, vectors, cfg)
	err = cmp.Or(err, finish())
	if errors.Is(err, conformance.ErrNoMatch) {
		return grade{}, usagef("--run %q matches no case's layer/kind/name", o.pattern)
	}
	return vectorGrade(report), err
}

// checkVectorFolder refuses a FIFO or a device among the vectors, as reading one may never end.
func checkVectorFolder(dir string) error {
	entries, err := os.ReadDir(dir)
	if err != nil {
		return fileError("read", dir, err)
	}
	for _, entry := range entries {
		path := filepath.Join(dir, entry.Name())
		if filepath.Ext(path) != ".json" {
			continue
		}
		// The replay reports any other file that it cannot read.
		if info, err := os.Stat(path); err == nil && info.Mode()&(os.ModeNamedPipe|os.ModeDevice) != 0 {
			return fileError("read", path, errors.New("it is not a regular file"))
		}
	}
	return nil
}

func vectorGrade(report conformance.Report) grade {
	g := grade{ran: len(report.Layers) > 0}
	g.value = func(failure string) any {
		return struct {
			conformance.Report
			Error string `json:"error,omitempty"`
		}{report, failure}
	}
	for _, layer := range report.Layers {
		for _, file := range layer.Files {
			suite := cmp.Or(layer.Name, "(no layer)")
			if file.Error != "" {
				g.tests = append(g.tests, testResult{suite: suite, class: suite, name: file.Name, failure: file.Error})
			}
			for _, c := range file.Cases {
				if !c.Unsupported {
					g.tests = append(g.tests, testResult{suite: suite, class: suite + "." + file.Kind, name: c.Name, failure: c.Error, warning: c.Warning})
				}
			}
		}
	}
	for _, u := range report.Unchecked {
		name := u.ID
		if u.Cases > 0 {
			name += fmt.Sprintf(" (%d)", u.Cases)
		}
		g.unchecked = append(g.unchecked, omission{name, u.Reason})
	}
	g.text = tables(report)
	g.tally = tallyLine(report.Passed, report.Failed, report.Warned)
	if report.Unsupported > 0 {
		g.tally += fmt.Sprintf(", %d not checked", report.Unsupported)
	}
	return g
}

// tables describes each file of which something was checked, and then each warning and failure.
func tables(report conformance.Report) string {
	var text, warnings strings.Builder
	w := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	for _, layer := range report.Layers {
		if layer.Passed+layer.Warned+layer.Failed == 0 {
			continue
		}
		fmt.Fprintf(w, "%s\tkind\tpassed\tfailed\n", printable(cmp.Or(layer.Name, "(no layer)")))
		for _, file := range layer.Files {
			if file.Passed+file.Warned+file.Failed > 0 {
				fmt.Fprintf(w, "  %s\t%s\t%6d\t%6d\n", printable(file.Name), printable(file.Kind), file.Passed, file.Failed)
			}
			for _, c := range file.Cases {
				if c.Warning != "" {
					fmt.Fprintln(&warnings, "WARN", printable(fmt.Sprintf("%s: case %q: %s", file.Name, c.Name, c.Warning)))
				}
			}
		}
		fmt.Fprintln(w)
	}
	_ = w.Flush() // writing to memory cannot fail
	text.WriteString(warnings.String())
	for _, line := range report.Failures() {
		fmt.Fprintln(&text, "FAIL", printable(line))
	}
	return text.String()
}
