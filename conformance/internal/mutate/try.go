package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"time"
)

type outcome string

const (
	caught    outcome = "caught"
	survived  outcome = "survived"
	unreached outcome = "unreached" // survived, as the suite never calls the function
)

const (
	mutantsPerBuild = 1000
	noMutant        = -1
	livePrefix      = "live/"

	// A run may take this many times the CPU of the unmutated one, and spareCPU more.
	cpuFactor = 4
	spareCPU  = 2 * time.Second
	// wallFactor times the limit of CPU ends a run that waits for ever.
	wallFactor = 30
	// baselineCPU limits the unmutated run of one part.
	baselineCPU = 2 * time.Minute
	memoryKiB   = 2 << 20
)

// A part is a vector file or a live run, with what the unmutated code did in it.
type part struct {
	name    string
	cpu     time.Duration
	reaches map[int]bool
}

// try sets the outcome of each mutant, and passes it to done. The suite is a program that
// lists its parts if it has no arguments, and otherwise runs those named, and fails if one does.
func try(ctx context.Context, dir, suite string, mutants []*mutant, vectorsOnly bool, done func(*mutant)) error {
	scratch, err := os.MkdirTemp("", "mutate")
	if err != nil {
		return err
	}
	defer os.RemoveAll(scratch) //nolint:errcheck // the results are whole without it
	for batch := range slices.Chunk(mutants, mutantsPerBuild) {
		binary, err := build(ctx, dir, suite, scratch, batch)
		if err != nil {
			return err
		}
		vectors, live, err := baseline(ctx, binary, vectorsOnly)
		if err != nil {
			return err
		}
		for id, m := range batch {
			m.outcome, m.caughtBy, err = judge(ctx, binary, id, vectors, live)
			if err != nil {
				return err
			}
			done(m)
		}
	}
	return nil
}

// baseline runs each part without a mutant, which must pass. The quickest parts come first.
func baseline(ctx context.Context, binary string, vectorsOnly bool) (vectors, live []part, err error) {
	names, err := exec.CommandContext(ctx, binary).Output()
	if err != nil {
		return nil, nil, fmt.Errorf("the suite does not list its parts: %w", err)
	}
	for name := range strings.FieldsSeq(string(names)) {
		isLive := strings.HasPrefix(name, livePrefix)
		if isLive && vectorsOnly {
			continue
		}
		output, state, err := run(ctx, binary, noMutant, baselineCPU, []string{name})
		if err != nil {
			return nil, nil, err
		}
		p := part{name: name, cpu: state.UserTime() + state.SystemTime(), reaches: map[int]bool{}}
		var rest strings.Builder
		for line := range strings.Lines(output) {
			var id int
			if _, err := fmt.Sscanf(line, "reached %d", &id); err == nil {
				p.reaches[id] = true
			} else {
				rest.WriteString(line)
			}
		}
		switch {
		case !state.Success():
			return nil, nil, fmt.Errorf("%s fails without a mutant (%v):\n%s", name, state, &rest)
		case isLive:
			live = append(live, p)
		default:
			vectors = append(vectors, p)
		}
	}
	for _, parts := range [][]part{vectors, live} {
		slices.SortFunc(parts, func(a, b part) int { return cmp.Compare(a.cpu, b.cpu) })
	}
	return vectors, live, nil
}

// judge runs a mutant against the parts that call its function.
func judge(ctx context.Context, binary string, id int, vectors, live []part) (result outcome, caughtBy string, err error) {
	result = unreached
	// Keys and scheduling differ between live runs, so only two failures in a row count.
	for _, stage := range []struct {
		parts    []part
		failures int
	}{{vectors, 1}, {live, 2}} {
		var names []string
		limit := spareCPU
		for _, p := range stage.parts {
			if p.reaches[id] {
				names = append(names, p.name)
				limit += cpuFactor * p.cpu
			}
		}
		if len(names) == 0 {
			continue
		}
		result = survived
		for attempt := 1; ; attempt++ {
			output, state, err := run(ctx, binary, id, limit, names)
			if err != nil {
				return "", "", err
			}
			if state.Success() {
				break
			}
			if attempt == stage.failures {
				return caught, excerpt(cmp.Or(output, state.String())), nil
			}
		}
	}
	return result, "", nil
}

// run runs parts of the suite in a process of their own. It limits CPU time, so that a busy
// machine does not make a mutant look caught.
func run(ctx context.Context, binary string, id int, cpu time.Duration, parts []string) (string, *os.ProcessState, error) {
	limited, cancel := context.WithTimeout(ctx, wallFactor*cpu)
	defer cancel()
	script := fmt.Sprintf(`ulimit -c 0; ulimit -t %d; ulimit -d %d; exec "$@"`, cpu/time.Second+1, memoryKiB)
	cmd := exec.CommandContext(limited, "sh", append([]string{"-c", script, "sh", binary}, parts...)...)
	cmd.Env = append(os.Environ(), "MUTANT="+strconv.Itoa(id), "GOMAXPROCS=1", "GOTRACEBACK=none")
	output, err := cmd.CombinedOutput()
	if _, failed := errors.AsType[*exec.ExitError](err); failed {
		err = nil
	}
	return string(output), cmd.ProcessState, cmp.Or(ctx.Err(), err)
}
