package main

import (
	"fmt"
	"io"
	"os/exec"
	"path"
	"path/filepath"
	"slices"

	"github.com/wiresocket-go/stack/bench/internal/peer"
)

// skipMissing leaves out the entries whose programs are not installed, and says so.
func skipMissing(rows []*row, log io.Writer) []*row {
	return slices.DeleteFunc(rows, func(r *row) bool {
		r.entries = slices.DeleteFunc(r.entries, func(e *entry) bool {
			p, _ := peer.Find(e.peer)
			for _, program := range p.Needs {
				if _, err := exec.LookPath(program); err != nil {
					fmt.Fprintf(log, "%s: skipping %s, because %s is not installed\n", r.name, e.label(), program)
					return true
				}
			}
			return false
		})
		return len(r.entries) == 0
	})
}

// buildPrograms builds into dir the commands that the entries run, each once.
func buildPrograms(rows []*row, dir string) error {
	built := map[string]bool{}
	for _, r := range rows {
		for _, e := range r.entries {
			p, _ := peer.Find(e.peer)
			if p.Package == "" {
				continue
			}
			e.program = filepath.Join(dir, path.Base(p.Package))
			if built[p.Package] {
				continue
			}
			if out, err := exec.Command("go", "build", "-o", e.program, p.Package).CombinedOutput(); err != nil {
				return fmt.Errorf("building %s, which needs the workspace: %w\n%s", p.Package, err, out)
			}
			built[p.Package] = true
		}
	}
	return nil
}
