package main

import (
	"errors"
	"fmt"
	"strings"
)

// setAside marks the mutants that text names. The text has paragraphs: each starts with a
// reason, on lines that begin with "#", and then names a file, a function or a mutant on each line.
func setAside(text string, mutants []*mutant) error {
	named := map[string][]*mutant{}
	for _, m := range mutants {
		function, _, _ := strings.Cut(m.name, ":")
		for _, name := range []string{m.source.name, function, m.name} {
			named[name] = append(named[name], m)
		}
	}
	var faults []error
	hasReason := false
	for i, line := range strings.Split(text, "\n") {
		switch line := strings.TrimSpace(line); {
		case line == "":
			hasReason = false
		case strings.HasPrefix(line, "#"):
			hasReason = hasReason || line != "#"
		case !hasReason:
			faults = append(faults, fmt.Errorf("line %d has no reason above it: %s", i+1, line))
		case named[line] == nil:
			faults = append(faults, fmt.Errorf("line %d names no mutant: %s", i+1, line))
		default:
			for _, m := range named[line] {
				m.aside = true
			}
		}
	}
	return errors.Join(faults...)
}
