package main

import (
	_ "embed" // for the adapter's template
	"io"
	"regexp"

	"github.com/spf13/cobra"
)

//go:embed adapter.py
var adapterTemplate string

// conformanceOptions are the flags of the conformance command.
type conformanceOptions struct {
	options
	vectors, export, exec  nonEmpty
	pattern                nonEmpty
	junitFile, reportFile  nonEmpty
	strict, slow, template bool
	extended               bool

	// match is the compiled pattern, or nil.
	match func(id string) bool
}

func conformanceCommand() *cobra.Command {
	var o conformanceOptions
	cmd := &cobra.Command{
		Use:   "conformance [URL | --listen ADDR | --exec COMMAND | --vectors DIR | --export DIR]",
		Short: "Grade a live peer or another implementation's layers, or replay byte vectors",
		Long: `Replay the built-in vectors, or the *.json files of --vectors, against the layers of
this stack, and print a table for each layer. Any mismatch or unknown kind fails.

With --exec, put the same cases to another implementation, through an adapter that reads
and prints lines of JSON. --template prints one in Python to start from.

With a URL, grade that echo server. With --listen, print a URL and grade the first
client that dials it and echoes. What is only advice fails only under --strict.

Each result ends with what was not checked.`,
		Example: `  wiresocket conformance
  wiresocket conformance --export ./vectors
  wiresocket conformance --vectors ./vectors --json
  wiresocket conformance --template > adapter.py
  wiresocket conformance --exec "python3 adapter.py" --run '^wire/' --junit wire.xml
  wiresocket conformance wiresocket://KEY@127.0.0.1:9000 --strict --slow
  wiresocket conformance --listen 127.0.0.1:0`,
		Args: arguments(0, 1),
		RunE: action(o.run),
	}
	f := cmd.Flags()
	f.Var(&o.vectors, "vectors", "replay the *.json files of `DIR` (default: the built-in ones)")
	f.Var(&o.export, "export", "write the built-in vectors to `DIR`")
	f.Var(&o.exec, "exec", "grade the adapter that `COMMAND` starts; it may have arguments and quotes")
	f.BoolVar(&o.template, "template", false, "print an adapter in Python")
	f.Var(&o.address, "listen", "grade a client that dials `ADDR`, such as :9000 or 127.0.0.1:0")
	f.BoolVar(&o.strict, "strict", false, "fail a live peer or an adapter that does not follow advice")
	f.Var(&o.pattern, "run", "run only what matches the regular expression `PATTERN`: a case's layer/kind/name, or a live check's id")
	f.BoolVar(&o.slow, "slow", false, "add the live checks that wait for timers")
	f.BoolVar(&o.extended, "extended", false, "with --listen, check the client's extended profile in place of v1")
	f.Var(&o.junitFile, "junit", "write the result to `FILE` as JUnit XML")
	f.Var(&o.reportFile, "report", "write the result to `FILE` as JSON")
	f.DurationVar(&o.timeout, "timeout", defaultTimeout, "give up on a peer that is silent for `DURATION`; 3m0s with --listen, 10s with --exec")
	o.addKeyFlag(cmd)
	o.addKeyLogFlag(cmd)
	o.log.attach(cmd)
	o.addJSONFlag(cmd)
	cmd.MarkFlagsMutuallyExclusive("vectors", "export", "listen", "template")
	cmd.MarkFlagsMutuallyExclusive("exec", "export", "listen", "template")
	return cmd
}

func (o *conformanceOptions) run(cmd *cobra.Command, args []string) error {
	if err := o.checkFlags(cmd, args); err != nil {
		return err
	}
	if o.template {
		_, err := io.WriteString(cmd.OutOrStdout(), adapterTemplate)
		return fileError("write", "the output", err)
	}
	if o.export != "" {
		return o.exportVectors(cmd, string(o.export))
	}
	if o.pattern != "" {
		pattern, err := regexp.Compile(string(o.pattern))
		if err != nil {
			return usagef("--run: %v", err)
		}
		o.match = pattern.MatchString
	}
	return o.publish(cmd, func() (grade, error) {
		if o.isLive(args) {
			return o.gradeLive(cmd, args)
		}
		return o.gradeVectors(cmd)
	})
}

func (o *conformanceOptions) isLive(args []string) bool { return len(args) > 0 || o.address != "" }

// checkFlags refuses flags that the chosen form of the command would ignore.
func (o *conformanceOptions) checkFlags(cmd *cobra.Command, args []string) error {
	if len(args) > 0 && (o.address != "" || o.vectors != "" || o.export != "" || o.exec != "" || o.template) {
		return usagef("a URL goes with none of --listen, --vectors, --export, --exec and --template")
	}
	live := o.isLive(args)
	for _, rule := range []struct {
		flags   []string
		allowed bool
		problem string
	}{
		{[]string{"key", "keylog"}, live, "needs a URL or --listen"},
		{[]string{"strict", "timeout"}, live || o.exec != "", "needs a URL, --listen or --exec"},
		{[]string{"run", "slow", "junit", "report"}, o.export == "" && !o.template, "goes with neither --export nor --template"},
		{[]string{"extended"}, o.address != "", "needs --listen"},
		{[]string{"json"}, !o.template, "does not go with --template"},
	} {
		for _, flag := range rule.flags {
			if !rule.allowed && cmd.Flags().Changed(flag) {
				return usagef("--%s %s", flag, rule.problem)
			}
		}
	}
	return nil
}
