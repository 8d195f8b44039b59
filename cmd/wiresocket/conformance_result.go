package main

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"
)

// A grade is the outcome of a run of vectors or of live checks, in each form that is written.
type grade struct {
	// ran is false if the run ended before it had anything to print.
	ran bool
	// text comes before the list of what was not checked. tally is the last line, where scripts look for it.
	text, tally string
	// value returns the JSON of the result, given why the run failed, if it did.
	value     func(failure string) any
	tests     []testResult
	unchecked []omission
}

// A testResult is the outcome of one case or live check.
type testResult struct{ suite, class, name, failure, warning string }

// An omission is something that was not checked.
type omission struct{ name, reason string }

func tallyLine(passed, failed, warned int) string {
	line := fmt.Sprintf("%d passed, %d failed", passed, failed)
	if warned > 0 {
		line += fmt.Sprintf(", %d against advice", warned)
	}
	return line
}

// publish opens the files of --junit and --report, makes the run, and writes its result
// to those and to standard output. Only bad usage leaves the files as they were.
func (o *conformanceOptions) publish(cmd *cobra.Command, run func() (grade, error)) error {
	if o.junitFile != "" && filepath.Clean(string(o.junitFile)) == filepath.Clean(string(o.reportFile)) {
		return usagef("--junit and --report name the same file")
	}
	files := []*resultFile{{path: string(o.junitFile), encode: encodeJUnit}, {path: string(o.reportFile), encode: encodeReport}}
	for _, file := range files {
		if err := file.open(cmd); err != nil {
			return err
		}
		defer file.discard()
	}
	g, err := run()
	if errors.As(err, new(usageError)) {
		return err
	}
	var failure string
	if err != nil {
		failure = hideKeys(describe(err), []string{string(o.keyFile)})
	}
	var unwritten, unprinted error
	for _, file := range files {
		unwritten = cmp.Or(unwritten, file.write(g, failure))
	}
	if g.ran {
		unprinted = o.report(cmd.OutOrStdout(), g.value(failure), g.text+notChecked(g.unchecked)+"\n\n"+g.tally)
	}
	return cmp.Or(unwritten, err, unprinted)
}

// A resultFile takes one form of a result. Without a path it does nothing.
type resultFile struct {
	path   string
	encode func(g grade, failure string) ([]byte, error)
	out    output
}

func (f *resultFile) open(cmd *cobra.Command) error {
	if f.path == "" {
		return nil
	}
	if sameFile(cmd.OutOrStdout(), f.path) {
		f.out = stream{cmd.OutOrStdout()} // replacing that file would lose what is printed
		return nil
	}
	var err error
	f.out, err = openOutput(f.path)
	return fileError("write", f.path, err)
}

func (f *resultFile) write(g grade, failure string) error {
	if f.path == "" {
		return nil
	}
	data, err := f.encode(g, failure)
	if err == nil {
		_, err = f.out.Write(append(data, '\n'))
	}
	if err == nil {
		err = f.out.sync()
	}
	if err == nil {
		err = f.out.commit()
	}
	return fileError("write", f.path, err)
}

func (f *resultFile) discard() {
	if f.path != "" {
		f.out.discard()
	}
}

func encodeReport(g grade, failure string) ([]byte, error) {
	return json.MarshalIndent(g.value(failure), "", "  ")
}

// notChecked lists each reason, with all to which it applies.
func notChecked(omissions []omission) string {
	const width = 100
	var reasons []string
	names := map[string][]string{}
	for _, o := range omissions {
		if names[o.reason] == nil {
			reasons = append(reasons, o.reason)
		}
		names[o.reason] = append(names[o.reason], printable(o.name))
	}
	lines := []string{"", "Not checked:"}
	for _, reason := range reasons {
		line := "  " + printable(reason) + ":"
		for _, name := range names[reason] {
			if len(line)+len(name) > width {
				lines = append(lines, line)
				line = "   "
			}
			line += " " + name + ","
		}
		lines = append(lines, strings.TrimSuffix(line, ","))
	}
	return strings.Join(lines, "\n")
}
