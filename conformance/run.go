package conformance

import (
	"cmp"
	"context"
	"embed"
	"errors"
	"fmt"
	"io/fs"
	"maps"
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
	var g grader
	err := g.gradeFolder(context.Background(), folder)
	return g.report, err
}

// Config says what [Grade] checks. The zero value checks this stack, on every case.
type Config struct {
	// Adapter, if set, answers in place of this stack's layers.
	Adapter Adapter
	// Strict fails an adapter that does not follow advice. This stack must always follow it.
	Strict bool
	// Match, if set, picks the cases to run. A case's id is "layer/kind/name".
	Match func(id string) bool
}

// ErrNoMatch means that [Config.Match] picked no case.
var ErrNoMatch = errors.New("no case matches")

// Grade is [Run] with options. It stops when ctx ends, and a run in which nothing was checked
// is an error. Its report also lists the kinds that folder lacks, and what no vector can show.
func Grade(ctx context.Context, folder fs.FS, cfg Config) (Report, error) {
	g := grader{cfg: cfg, examiner: examiner{adapter: cfg.Adapter}}
	err := g.gradeFolder(ctx, folder)
	for _, layer := range registry {
		for _, kind := range slices.Sorted(maps.Keys(layer.kinds)) {
			if id := layer.name + "/" + kind; !g.found[id] {
				g.report.Unchecked = append(g.report.Unchecked, Unchecked{ID: id, Reason: "the folder has no such vectors"})
			}
		}
	}
	g.report.Unchecked = append(g.report.Unchecked, Unchecked{ID: "live", Reason: "only a running peer shows how its layers work together"})
	return g.report, err
}

// A grader holds the state of one run.
type grader struct {
	cfg      Config
	examiner examiner
	report   Report
	found    map[string]bool // by "layer/kind"
}

func (g *grader) gradeFolder(ctx context.Context, folder fs.FS) error {
	entries, err := fs.ReadDir(folder, ".")
	if err != nil {
		return fmt.Errorf("cannot read the folder of vectors: %w", withoutPath(err))
	}
	g.found = map[string]bool{}
	for _, entry := range entries {
		// Like a shell, pass over hidden files, which editors and archivers leave.
		name := entry.Name()
		if !entry.IsDir() && !strings.HasPrefix(name, ".") && strings.EqualFold(path.Ext(name), ".json") {
			g.gradeFile(ctx, folder, name)
		}
	}
	r := &g.report
	slices.SortStableFunc(r.Layers, func(a, b Layer) int { return layerRank(a.Name) - layerRank(b.Name) })
	slices.SortStableFunc(r.Unchecked, func(a, b Unchecked) int { return layerRank(path.Dir(a.ID)) - layerRank(path.Dir(b.ID)) })
	switch checked := r.Passed + r.Warned + r.Failed; {
	case ctx.Err() != nil:
		return context.Cause(ctx)
	case r.Failed > 0:
		return fmt.Errorf("%d of %d failed; first: %s", r.Failed, checked, r.Failures()[0])
	case len(g.found) == 0:
		return errors.New("no vectors: the folder has no *.json file")
	case len(r.Layers) == 0:
		return ErrNoMatch
	case checked == 0:
		return errors.New("nothing was checked: the adapter lacks every kind that it was asked")
	}
	return nil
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

func (g *grader) gradeFile(ctx context.Context, folder fs.FS, name string) {
	vectors, run, err := load(folder, name)
	file := File{Name: name, Kind: vectors.Kind}
	if err != nil {
		file.Error = err.Error()
		file.Failed = 1
		g.report.add(vectors.Layer, file)
		return
	}
	if g.cfg.Adapter != nil {
		run = func(fields object) error { return g.examiner.examine(ctx, vectors.Layer, vectors.Kind, fields) }
	}
	id := vectors.Layer + "/" + vectors.Kind
	g.found[id] = true
	for i, fields := range vectors.Cases {
		name, _ := fields["name"].(string)
		c := Case{Name: cmp.Or(name, fmt.Sprintf("cases[%d]", i))}
		if g.cfg.Match != nil && !g.cfg.Match(id+"/"+c.Name) {
			g.report.leaveOut(id, "not picked")
			continue
		}
		if ctx.Err() == nil {
			g.gradeCase(&c, run, fields)
		}
		if ctx.Err() != nil {
			g.report.leaveOut(id, "the run ended early")
			continue
		}
		if c.Unsupported {
			g.report.leaveOut(id, "the adapter lacks it")
		}
		file.add(c)
	}
	if len(file.Cases) > 0 {
		g.report.add(vectors.Layer, file)
	}
}

func (g *grader) gradeCase(c *Case, run check, fields object) {
	advice, err := isAdvice(fields)
	c.Advice = advice
	if err == nil {
		err = runCase(run, fields)
	}
	adapted := g.cfg.Adapter != nil
	switch {
	case err == nil:
	case adapted && errors.Is(err, errors.ErrUnsupported):
		c.Unsupported = true
	case advice && !g.cfg.Strict && errors.As(err, new(wrongAnswer)):
		c.Warning = err.Error()
	default:
		c.Error = cmp.Or(err.Error(), "an error without a message")
	}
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
