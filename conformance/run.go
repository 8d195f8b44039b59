package conformance

import (
	"cmp"
	"embed"
	"errors"
	"fmt"
	"io/fs"
	"path"
	"slices"
	"strings"
)

//go:embed vectors
var builtIn embed.FS

// Vectors returns the built-in vectors of Wiresocket v1, its extended profile and the
// other protocols, as a folder of *.json.
func Vectors() fs.FS {
	folder, _ := fs.Sub(builtIn, "vectors") // fails only for an invalid path
	return folder
}

// Run replays every case of every *.json file at the top of folder. It goes on
// after a failure, so the report is whole even when there is an error. The
// error is nil only if there were cases and all passed; it is one line, which
// describes the first failure.
func Run(folder fs.FS) (Report, error) {
	entries, err := fs.ReadDir(folder, ".")
	if err != nil {
		return Report{}, fmt.Errorf("cannot read the folder of vectors: %w", withoutPath(err))
	}
	var report Report
	for _, entry := range entries {
		// Like a shell, pass over hidden files, which editors and archivers leave.
		name := entry.Name()
		if !entry.IsDir() && !strings.HasPrefix(name, ".") && strings.EqualFold(path.Ext(name), ".json") {
			report.add(runFile(folder, name))
		}
	}
	slices.SortStableFunc(report.Layers, func(a, b Layer) int { return layerRank(a.Name) - layerRank(b.Name) })
	switch {
	case len(report.Layers) == 0:
		return report, errors.New("no vectors: the folder has no *.json file")
	case report.Failed > 0:
		return report, fmt.Errorf("%d of %d failed; first: %s", report.Failed, report.Failed+report.Passed, report.Failures()[0])
	}
	return report, nil
}

// withoutPath drops a path that is relative to the folder, and so says nothing.
func withoutPath(err error) error {
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		return pathErr.Err
	}
	return err
}

type vectorFile struct {
	Layer string   `vector:"layer"`
	Kind  string   `vector:"kind"`
	Cases []object `vector:"cases"`
}

func runFile(folder fs.FS, name string) (layer string, file File) {
	vectors, run, err := load(folder, name)
	file = File{Name: name, Kind: vectors.Kind}
	if err != nil {
		file.Error = err.Error()
		file.Failed = 1
		return vectors.Layer, file
	}
	for i, fields := range vectors.Cases {
		c := Case{Name: fmt.Sprintf("cases[%d]", i)}
		if name, ok := fields["name"].(string); ok && name != "" {
			c.Name = name
		}
		advice, err := isAdvice(fields)
		c.Advice = advice
		if err := cmp.Or(err, runCase(run, fields)); err != nil {
			c.Error = err.Error()
			file.Failed++
		} else {
			file.Passed++
		}
		file.Cases = append(file.Cases, c)
	}
	return vectors.Layer, file
}

// isAdvice reports whether a case is marked as one that the specification leaves open.
func isAdvice(fields object) (bool, error) {
	c, err := decode[struct {
		Advice *bool `vector:"advice"`
	}](fields)
	return err == nil && c.Advice != nil && *c.Advice, err
}

func load(folder fs.FS, name string) (vectorFile, check, error) {
	text, err := fs.ReadFile(folder, name)
	if err != nil {
		return vectorFile{}, nil, withoutPath(err)
	}
	top, err := parseJSON(text)
	if err != nil {
		return vectorFile{}, nil, err
	}
	vectors, err := decode[vectorFile](top)
	if err != nil {
		return vectors, nil, err
	}
	run, err := findCheck(vectors.Layer, vectors.Kind)
	if err == nil && len(vectors.Cases) == 0 {
		err = errors.New("the file has no cases")
	}
	return vectors, run, err
}

var errPanic = errors.New("the layer panicked")

// runCase turns a fault in a layer into a failure of the case that found it.
func runCase(run check, fields object) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("%w: %v", errPanic, cause)
		}
	}()
	return run(fields)
}
