package main

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// switchFile joins each package that has mutants. MUTANT holds the number of the one to run.
// If it is -1, none runs, and each reports when its function is first called.
const switchFile = `package %s

import (
	mutantos "os"
	mutantstrconv "strconv"
	mutantatomic "sync/atomic"
)

var (
	mutantChosen, _ = mutantstrconv.Atoi(mutantos.Getenv("MUTANT"))
	mutantReached   [%d]mutantatomic.Bool
)

func mutantRuns(id int) bool {
	if mutantChosen < 0 && !mutantReached[id].Load() && !mutantReached[id].Swap(true) {
		mutantos.Stderr.WriteString("reached " + mutantstrconv.Itoa(id) + "\n")
	}
	return id == mutantChosen
}
`

// build compiles the suite with all the mutants, numbered by their place, into the folder
// scratch. It gives the compiler an overlay, and so changes no source file.
func build(ctx context.Context, dir, suite, scratch string, mutants []*mutant) (binary string, err error) {
	files := map[string]string{}
	for _, m := range mutants {
		s := m.source
		if files[s.path] == "" {
			files[s.path] = withMutants(s, mutants)
			files[filepath.Join(filepath.Dir(s.path), "mutant_switch.go")] = fmt.Sprintf(switchFile, s.pkg.Name(), len(mutants))
		}
	}
	var overlay struct{ Replace map[string]string }
	overlay.Replace = map[string]string{}
	for path, text := range files {
		overlay.Replace[path] = filepath.Join(scratch, fmt.Sprintf("%d.go", len(overlay.Replace)))
		if err := os.WriteFile(overlay.Replace[path], []byte(text), 0o600); err != nil {
			return "", err
		}
	}
	text, err := json.Marshal(overlay)
	if err != nil {
		return "", err
	}
	overlayPath := filepath.Join(scratch, "overlay.json")
	if err := os.WriteFile(overlayPath, text, 0o600); err != nil {
		return "", err
	}
	binary = filepath.Join(scratch, "suite")
	_, err = goCommand(ctx, dir, "build", "-overlay", overlayPath, "-ldflags=-s -w", "-o", binary, suite)
	return binary, err
}

// withMutants returns a file in which each function starts with a branch to each of its mutants.
func withMutants(s *source, mutants []*mutant) string {
	var order []int
	for id, m := range mutants {
		if m.source == s {
			order = append(order, id)
		}
	}
	slices.SortStableFunc(order, func(a, b int) int { return inSourceOrder(mutants[a], mutants[b]) })
	var text strings.Builder
	copied := 0
	for _, id := range order {
		m := mutants[id]
		start := s.offset(m.function.Body.Lbrace) + 1
		text.Write(s.text[copied:start])
		copied = start
		if m.function.Type.Results.NumFields() == 0 {
			fmt.Fprintf(&text, "\nif mutantRuns(%d) { %s; return }\n", id, m.call())
		} else {
			fmt.Fprintf(&text, "\nif mutantRuns(%d) { return %s }\n", id, m.call())
		}
	}
	text.Write(s.text[copied:])
	return text.String()
}
