package main

import (
	"fmt"
	"io"
	"os"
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

// buildPrograms builds the commands that the entries run, each once. They last until the
// caller closes their files.
func buildPrograms(rows []*row) (map[string]*os.File, error) {
	built := map[string]*os.File{}
	for _, r := range rows {
		for _, e := range r.entries {
			p, _ := peer.Find(e.peer)
			if p.Package == "" {
				continue
			}
			if built[p.Package] == nil {
				f, err := build(p.Package)
				if err != nil {
					return built, err
				}
				built[p.Package] = f
			}
			e.program = fmt.Sprintf("/proc/%d/fd/%d", os.Getpid(), built[p.Package].Fd())
		}
	}
	return built, nil
}

// build returns a command as a file without a name, which even a killed run does not leave behind.
func build(pkg string) (*os.File, error) {
	dir, err := os.MkdirTemp("", "bench")
	if err != nil {
		return nil, err
	}
	defer func() { _ = os.RemoveAll(dir) }() // the figures stand even if it stays
	program := filepath.Join(dir, path.Base(pkg))
	if out, err := exec.Command("go", "build", "-o", program, pkg).CombinedOutput(); err != nil {
		return nil, fmt.Errorf("building %s, which needs the workspace: %w\n%s", pkg, err, out)
	}
	return os.Open(program)
}
