// Package trial takes one measurement. The client, the server and the relay are
// each a new process of this program, and each exits when its input closes.
package trial

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"runtime/pprof"
	"time"

	"github.com/wiresocket-go/stack/bench/internal/host"
	"github.com/wiresocket-go/stack/bench/internal/peer"
)

// A Spec describes a trial.
type Spec struct {
	peer.Options
	Work     Work
	Peer     string
	Conns    int
	Callers  int
	Rate     int    // messages a second, for Latency
	Link     string // the relay's flags; empty for plain loopback
	Warmup   time.Duration
	Duration time.Duration
	Profile  string // the prefix of CPU profiles, if any
}

// A Metric names a figure.
type Metric string

// The metrics. Megabytes and gigabytes are decimal, and count payload.
const (
	MBPerSecond    Metric = "MB/s"
	CPUPerGB       Metric = "CPU s/GB"
	Millions       Metric = "million/s"
	PerSecond      Metric = "per second"
	WireBytes      Metric = "wire bytes/byte"
	Resent         Metric = "% resent"
	QueueDrops     Metric = "% dropped by the queue"
	Fairness       Metric = "Jain's index"
	Delivered      Metric = "% delivered"
	MedianRTT      Metric = "µs"
	P95            Metric = "ms, p95"
	P99            Metric = "ms, p99"
	P999           Metric = "ms, p99.9"
	KBPerConn      Metric = "KB"
	Goroutines     Metric = "goroutines"
	ServerCores    Metric = "% of a core"
	CPUPerConn     Metric = "CPU µs/s"
	CPUPerEcho     Metric = "CPU µs/echo"
	CPUPerCall     Metric = "CPU µs/call"     // at both ends together
	CPUPerDatagram Metric = "CPU µs/datagram" // at the server
	OtherCores     Metric = "other cores"     // kept busy by processes that are not the trial's
)

// A Result holds a trial's figures.
type Result map[Metric]float64

// Run takes the measurement.
func Run(s Spec) (r Result, err error) {
	client, err := startRole("client", s)
	if err != nil {
		return nil, err
	}
	var answer outcome
	if err := errors.Join(client.read(&answer), client.stop()); err != nil {
		return nil, err
	}
	if answer.Error != "" {
		return nil, errors.New(answer.Error)
	}
	return answer.Result, nil
}

// CheckNamespaces returns why trials cannot run between network namespaces, or nil if they can.
func CheckNamespaces() error {
	_, err := Run(Spec{Work: PingPong, Peer: "udp", Options: peer.Options{Size: pingSize, MTU: 1500}})
	return err
}

type outcome struct {
	Result Result
	Error  string
}

// Main is the process that [Run] starts, with a role and a Spec as arguments.
func Main(args []string, in io.Reader, out io.Writer) error {
	var s Spec
	if len(args) != 2 || json.Unmarshal([]byte(args[1]), &s) != nil {
		return errors.New("trial: this command is for the benchmark's own use")
	}
	p, ok := peer.Find(s.Peer)
	if !ok || works[s.Work] == nil {
		return fmt.Errorf("trial: cannot run %q on %q", s.Work, s.Peer)
	}
	defer host.StopPrograms()
	role := func() error { return serve(s, p, in, out) }
	if args[0] == "client" {
		role = func() error {
			var answer outcome
			var err error
			answer.Result, err = runClient(s, p, in)
			if err != nil {
				answer = outcome{Error: err.Error()}
			}
			return json.NewEncoder(out).Encode(answer)
		}
	}
	if s.Profile == "" {
		return role()
	}
	f, err := os.Create(s.Profile + "." + args[0] + ".prof")
	if err != nil {
		return err
	}
	err = pprof.StartCPUProfile(f)
	if err == nil {
		err = role()
		pprof.StopCPUProfile()
	}
	return errors.Join(err, f.Close())
}

// A child is another process of this program, which answers in lines.
type child struct {
	cmd *exec.Cmd
	in  io.WriteCloser
	out *bufio.Reader
}

func startRole(role string, s Spec) (*child, error) {
	spec, err := json.Marshal(s)
	if err != nil {
		return nil, err
	}
	return start(s.MTU > 0, "trial", role, string(spec))
}

// start starts this program again, in a new network namespace if isolated is set.
func start(isolated bool, args ...string) (*child, error) {
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	cmd := exec.Command(self, args...)
	cmd.Stderr = os.Stderr
	if isolated {
		host.Isolate(cmd)
	}
	in, err := cmd.StdinPipe()
	if err != nil {
		return nil, err
	}
	out, err := cmd.StdoutPipe()
	if err != nil {
		return nil, err
	}
	return &child{cmd, in, bufio.NewReader(out)}, cmd.Start()
}

func (c *child) read(answer any) error {
	line, err := c.out.ReadBytes('\n')
	if err != nil {
		return fmt.Errorf("no answer from a child process: %w", err)
	}
	return json.Unmarshal(line, answer)
}

func (c *child) ask(question string, answer any) error {
	if _, err := fmt.Fprintln(c.in, question); err != nil {
		return err
	}
	return c.read(answer)
}

func (c *child) stop() error { return errors.Join(c.in.Close(), c.cmd.Wait()) }
