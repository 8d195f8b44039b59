package live

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"github.com/wiresocket-go/stack/batchio"
	"github.com/wiresocket-go/stack/crypto"
)

// Config tunes a run.
type Config struct {
	// Key is our static key. [GradeClient] requires it. For [GradeServer] the default
	// is a new key at each handshake.
	Key crypto.PrivateKey
	// Strict fails a peer that does not follow advice. By default that is a warning.
	Strict bool
	// Timeout is how long to wait for the first handshake. Later, a failed check ends
	// the run if the peer has been silent for this long. Zero or less means 30 s.
	Timeout time.Duration
	// OnResult, if set, is called with each result as soon as it is known.
	OnResult func(Result)
}

// A Server is the peer that [GradeServer] dials.
type Server struct {
	Addr netip.AddrPort
	Key  crypto.PublicKey
}

// A Verdict is the outcome of a check.
type Verdict string

// The verdicts.
const (
	Pass Verdict = "pass"
	Warn Verdict = "warn" // advice was not followed, and the run is not strict
	Fail Verdict = "fail"
)

// Result is what one check found.
type Result struct {
	// ID names the check, and stays the same in later releases.
	ID string `json:"id"`
	// Section is the nearest one of the specification, such as "11.3".
	Section string `json:"section"`
	// Advice is true if the specification does not require what was checked.
	Advice  bool    `json:"advice"`
	Verdict Verdict `json:"verdict"`
	// Detail says what went wrong, or what a check that passed has seen. It holds
	// no text from the peer.
	Detail string `json:"detail,omitempty"`
}

// Report is the outcome of a run.
type Report struct {
	Passed int `json:"passed"`
	Warned int `json:"warned"`
	Failed int `json:"failed"`
	// NotRun counts the checks that were left when a run ended early.
	NotRun  int      `json:"not_run"`
	Results []Result `json:"results"`
}

// GradeServer checks an echo server. It calls listen a few dozen times, for sockets
// on distinct ports that reach the server, and closes them all before it returns.
//
// The report holds what was found even when there is an error. The error is nil only
// if every check ran and none failed.
func GradeServer(ctx context.Context, listen func() (batchio.Conn, error), server Server, cfg Config) (Report, error) {
	r := newServerHarness(ctx, listen, server, cfg)
	defer r.close()
	return r.grade(checksOf(servers))
}

// GradeClient checks the first client that dials conn with the public half of
// cfg.Key. It takes over conn, and closes it. It returns what [GradeServer] does.
func GradeClient(ctx context.Context, conn batchio.Conn, cfg Config) (Report, error) {
	r, err := newClientHarness(ctx, conn, cfg)
	defer r.close()
	if err != nil {
		return Report{}, err
	}
	return r.grade(checksOf(clients))
}

func (r *harness) grade(checks []check) (Report, error) {
	report := Report{NotRun: len(checks), Results: []Result{}}
	var first error
	for _, c := range checks {
		result, err := r.run(c)
		if err != nil {
			return report, err
		}
		report.add(result)
		if r.cfg.OnResult != nil {
			r.cfg.OnResult(result)
		}
		if result.Verdict == Fail && first == nil {
			first = fmt.Errorf("%s: %s", result.ID, result.Detail)
		}
		switch {
		case result.Verdict == Pass || report.NotRun == 0:
		case !r.hasPeer:
			return report, errors.New(result.Detail)
		case time.Since(r.lastReceived) >= r.cfg.Timeout:
			return report, fmt.Errorf("the peer has been silent for %v", r.cfg.Timeout)
		}
	}
	if first != nil {
		return report, fmt.Errorf("%d of %d checks failed, first %w", report.Failed, len(checks), first)
	}
	return report, nil
}

func (rep *Report) add(result Result) {
	rep.Results = append(rep.Results, result)
	rep.NotRun--
	switch result.Verdict {
	case Pass:
		rep.Passed++
	case Warn:
		rep.Warned++
	case Fail:
		rep.Failed++
	}
}

// A check ends early by panicking with one of these, so that it reads as a plain script.
type (
	fault string          // the peer is at fault, and the check has failed
	halt  struct{ error } // our own end has failed, and the run cannot go on
)

func need(ok bool, format string, args ...any) {
	if !ok {
		panic(fault(fmt.Sprintf(format, args...)))
	}
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(halt{err})
	}
	return value
}

func (r *harness) run(c check) (result Result, err error) {
	result = Result{ID: c.id, Section: c.section, Advice: c.advice, Verdict: Pass}
	defer r.endCheck()
	defer func() {
		switch why := recover().(type) {
		case nil:
			result.Detail = r.note
		case fault:
			result.Verdict = Fail
			result.Detail = string(why)
			if c.advice && !r.cfg.Strict {
				result.Verdict = Warn
			}
		case halt:
			err = why.error
		default:
			panic(why)
		}
	}()
	c.run(r)
	return result, nil
}
