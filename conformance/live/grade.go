package live

import (
	"context"
	"errors"
	"fmt"
	"io"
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
	// Slow adds the checks that wait for the peer's timers, which take minutes.
	Slow bool
	// Extended makes [GradeClient] accept the client's offer of the extended profile, and run
	// the checks of that profile in place of those of v1. [GradeServer] always runs both.
	Extended bool
	// Match, if set, picks the checks to run by their ids.
	Match func(id string) bool
	// OnResult, if set, is called with each result as soon as it is known.
	OnResult func(Result)
	// KeyLog, if set, is given the line of each session that a check makes, for "wiresocket decode".
	// The check waits for Write, and ignores its error. A writer that is shared must be safe for concurrent use.
	KeyLog io.Writer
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

// Unchecked names something about which a run says nothing.
type Unchecked struct {
	// ID is that of a check, or names a rule that no check covers.
	ID      string `json:"id"`
	Section string `json:"section"`
	Reason  string `json:"reason"`
}

// Report is the outcome of a run.
type Report struct {
	Passed int `json:"passed"`
	Warned int `json:"warned"`
	Failed int `json:"failed"`
	// NotRun counts the checks that were left when a run ended early.
	NotRun  int      `json:"not_run"`
	Results []Result `json:"results"`
	// Unchecked lists each check that has no result, and then what no check covers.
	Unchecked []Unchecked `json:"unchecked"`
}

// GradeServer checks an echo server. It calls listen a few dozen times, for sockets
// on distinct ports that reach the server, and closes them all before it returns.
//
// The report holds what was found even when there is an error. The error is nil only
// if no check failed and the run did not end early.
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
	report := Report{Results: []Result{}}
	var ended error // why no more checks can run
	for _, c := range checks {
		switch {
		case r.cfg.Match != nil && !r.cfg.Match(c.id):
			report.skip(c, "not picked")
		case r.remoteClient != nil && r.cfg.Extended && c.section != "ext":
			report.skip(c, "a check of v1, which a run without --extended makes")
		case c.slow && !r.cfg.Slow:
			report.skip(c, "slow")
		case ended != nil && r.remoteClient != nil && !r.cfg.Extended && c.section == "ext":
			report.skip(c, "a check of the extended profile, which a run with --extended makes")
		case ended != nil:
			report.leave(c, ended)
		default:
			ended = r.record(c, &report)
		}
	}
	report.Unchecked = append(report.Unchecked, uncovered...)
	if report.NotRun > 0 {
		return report, ended
	}
	for _, result := range report.Results {
		if result.Verdict == Fail {
			return report, fmt.Errorf("%d of %d checks failed, first %s: %s", report.Failed, len(report.Results), result.ID, result.Detail)
		}
	}
	return report, nil
}

// record runs a check and adds its outcome to the report. An error ends the run.
func (r *harness) record(c check, report *Report) error {
	result, err := r.run(c)
	if reason, ok := errors.AsType[skipped](err); ok {
		report.skip(c, string(reason))
		return nil
	}
	if err != nil {
		report.leave(c, err)
		return err
	}
	report.add(result)
	if r.cfg.OnResult != nil {
		r.cfg.OnResult(result)
	}
	switch {
	case result.Verdict == Pass:
	case !r.hasPeer:
		return errors.New(result.Detail)
	case time.Since(r.lastReceived) >= r.cfg.Timeout:
		return fmt.Errorf("the peer has been silent for %v", r.cfg.Timeout)
	case r.remoteClient != nil:
		return r.remoteClient.gone(result)
	}
	return nil
}

func (rep *Report) skip(c check, reason string) {
	rep.Unchecked = append(rep.Unchecked, Unchecked{c.id, c.section, reason})
}

// leave records a check that should have run.
func (rep *Report) leave(c check, why error) {
	rep.NotRun++
	rep.skip(c, "not run: "+why.Error())
}

func (rep *Report) add(result Result) {
	rep.Results = append(rep.Results, result)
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
	fault   string          // the peer is at fault, and the check has failed
	halt    struct{ error } // our own end has failed, and the run cannot go on
	skipped string          // the check does not apply to this peer
)

func (s skipped) Error() string { return string(s) }

// skip ends a check without a verdict, and lists it as unchecked with this reason.
func skip(format string, args ...any) {
	panic(skipped(fmt.Sprintf(format, args...)))
}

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
		case skipped:
			err = why
		case halt:
			err = why.error
		default:
			panic(why)
		}
	}()
	if r.remoteClient != nil {
		r.remoteClient.awaitFirstInit()
	}
	c.run(r)
	return result, nil
}
