package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/wiresocket-go/stack/batchio"
	"github.com/wiresocket-go/stack/batchio/drive"
	"github.com/wiresocket-go/stack/conformance/live"
	"github.com/wiresocket-go/stack/wiresocket"
)

// gradeLive grades the server whose URL is in args or, without one, a client.
func (o *conformanceOptions) gradeLive(cmd *cobra.Command, args []string) (grade, error) {
	ctx, out := cmd.Context(), cmd.OutOrStdout()
	ids := live.ServerChecks()
	if len(args) == 0 {
		ids = live.ClientChecks()
	}
	if o.match != nil && !slices.ContainsFunc(ids, o.match) {
		return grade{}, usagef("--run %q matches the id of no check of this kind of peer", o.pattern)
	}
	if len(args) == 0 && !cmd.Flags().Changed("timeout") {
		o.timeout = echoTimeout // a person needs time to pass the URL to the client
	}
	link, err := o.dialConfig(cmd)
	if err != nil {
		return liveGrade(live.Report{}), err
	}
	cfg := live.Config{Key: link.Key, KeyLog: link.KeyLog, Strict: o.strict, Timeout: o.timeout, Slow: o.slow, Extended: o.extended, Match: o.match}
	var unwritten error
	if !o.json {
		cfg.OnResult = func(r live.Result) { unwritten = cmp.Or(unwritten, printLine(out, resultLine(r))) }
	}
	var report live.Report
	if len(args) > 0 {
		report, err = gradeServer(ctx, args[0], cfg)
	} else {
		report, err = o.gradeClient(ctx, out, cfg)
	}
	g := liveGrade(report)
	if err == nil && len(report.Results) == 0 {
		g.ran = true // what was left out says why
		err = errors.New("nothing was checked")
	}
	return g, cmp.Or(unwritten, err)
}

func liveGrade(report live.Report) grade {
	g := grade{ran: len(report.Results) > 0, tally: tallyLine(report.Passed, report.Failed, report.Warned)}
	if report.NotRun > 0 {
		g.tally += fmt.Sprintf(", %d not run", report.NotRun)
	}
	g.value = func(failure string) any {
		return struct {
			live.Report
			Error string `json:"error,omitempty"`
		}{report, failure}
	}
	for _, r := range report.Results {
		test := testResult{suite: "live", class: "live", name: r.ID}
		switch r.Verdict {
		case live.Fail:
			test.failure = cmp.Or(r.Detail, "failed")
		case live.Warn:
			test.warning = cmp.Or(r.Detail, "failed")
		}
		g.tests = append(g.tests, test)
	}
	for _, u := range report.Unchecked {
		g.unchecked = append(g.unchecked, omission{u.ID, u.Reason})
	}
	return g
}

func resultLine(r live.Result) string {
	level := "required"
	if r.Advice {
		level = "advice"
	}
	return strings.TrimSpace(fmt.Sprintf("%s  %-18s  §%-4s  %-8s  %s", strings.ToUpper(string(r.Verdict)), r.ID, r.Section, level, printable(r.Detail)))
}

func gradeServer(ctx context.Context, text string, cfg live.Config) (live.Report, error) {
	url, err := wiresocket.ParseURL(text)
	if err != nil {
		return live.Report{}, usageError{err}
	}
	ip, err := resolve(ctx, url.Host, cfg)
	if err != nil {
		return live.Report{}, err
	}
	local := ":0"
	if ip.IsLoopback() {
		local = netip.AddrPortFrom(loopbackFor(ip), 0).String()
	}
	listen := func() (batchio.Conn, error) { return drive.Socket(nil, local) }
	return live.GradeServer(ctx, listen, live.Server{Addr: netip.AddrPortFrom(ip, url.Port), Key: url.Key}, cfg)
}

// resolve picks one address, since the checks must all meet the same server. It
// prefers IPv4, which is what a server on "localhost" binds.
func resolve(ctx context.Context, host string, cfg live.Config) (netip.Addr, error) {
	if ip, err := netip.ParseAddr(host); err == nil {
		return reachable(ip), nil
	}
	ctx, cancel := context.WithTimeout(ctx, cfg.Timeout)
	defer cancel()
	ips, err := net.DefaultResolver.LookupNetIP(ctx, "ip", host)
	if err != nil {
		return netip.Addr{}, err
	}
	return reachable(ips[max(0, slices.IndexFunc(ips, func(ip netip.Addr) bool { return ip.Unmap().Is4() }))]), nil
}

// reachable replaces a wildcard address with the loopback address of its family.
func reachable(ip netip.Addr) netip.Addr {
	ip = ip.Unmap()
	if ip.IsUnspecified() {
		return loopbackFor(ip)
	}
	return ip
}

func loopbackFor(ip netip.Addr) netip.Addr {
	if ip.Is4() {
		return netip.AddrFrom4([4]byte{127, 0, 0, 1})
	}
	return netip.IPv6Loopback()
}

func (o *options) gradeClient(ctx context.Context, out io.Writer, cfg live.Config) (report live.Report, err error) {
	if err := checkAddress("--listen", o.address); err != nil {
		return report, err
	}
	if cfg.Key.IsZero() {
		cfg.Key, err = wiresocket.GenerateKey()
		if err != nil {
			return report, err
		}
	}
	socket, err := batchio.Listen(string(o.address), batchio.Config{})
	if err != nil {
		return report, err
	}
	defer socket.Close() //nolint:errcheck // nothing is left to lose
	ip := socket.LocalAddr().Addr()
	if ip.IsUnspecified() { // a wildcard socket accepts IPv4 and IPv6
		ip = reachable(netip.IPv4Unspecified())
	}
	url := wiresocket.URL{Key: cfg.Key.Public(), Host: ip.String(), Port: socket.LocalAddr().Port()}
	if err := printLine(out, url.String()); err != nil {
		return report, err
	}
	return live.GradeClient(ctx, socket, cfg)
}
