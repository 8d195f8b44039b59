package main

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/wiresocket-go/stack/conformance"
)

func conformanceCommand() *cobra.Command {
	var o options
	var dir, export nonEmpty
	var strict bool
	cmd := &cobra.Command{
		Use:   "conformance [URL | --listen ADDR | --vectors DIR | --export DIR]",
		Short: "Grade a live peer, or replay byte vectors against every layer",
		Long: `Replay the built-in vectors, or the *.json files of --vectors, against the layers of
this stack, and print a table for each layer. Any mismatch or unknown kind fails.

With a URL, grade that v1 echo server. With --listen, print a URL and grade the first
client that dials it and echoes. What is only advice fails only under --strict.`,
		Example: `  wiresocket conformance
  wiresocket conformance --export ./vectors
  wiresocket conformance --vectors ./vectors --json
  wiresocket conformance wiresocket://KEY@127.0.0.1:9000 --strict
  wiresocket conformance --listen 127.0.0.1:0`,
		Args: arguments(0, 1),
		RunE: action(func(cmd *cobra.Command, args []string) error {
			if len(args) > 0 && (o.address != "" || dir != "" || export != "") {
				return usagef("a URL goes with none of --listen, --vectors and --export")
			}
			if len(args) > 0 || o.address != "" {
				return o.gradeLive(cmd, args, strict)
			}
			for _, flag := range []string{"strict", "key", "timeout"} {
				if cmd.Flags().Changed(flag) {
					return usagef("--%s needs a URL or --listen", flag)
				}
			}
			if export != "" {
				return o.exportVectors(cmd, string(export))
			}
			return o.replayVectors(cmd, string(dir))
		}),
	}
	f := cmd.Flags()
	f.Var(&dir, "vectors", "replay the *.json files of `DIR` (default: the built-in ones)")
	f.Var(&export, "export", "write the built-in vectors to `DIR`")
	f.Var(&o.address, "listen", "grade a client that dials `ADDR`, such as :9000 or 127.0.0.1:0")
	f.BoolVar(&strict, "strict", false, "fail a live peer that does not follow advice")
	f.DurationVar(&o.timeout, "timeout", defaultTimeout, "give up on a peer that is silent for `DURATION`; 3m0s with --listen")
	o.addKeyFlag(cmd)
	o.addJSONFlag(cmd)
	cmd.MarkFlagsMutuallyExclusive("vectors", "export", "listen")
	return cmd
}

func (o *options) replayVectors(cmd *cobra.Command, dir string) error {
	vectors := conformance.Vectors()
	if dir != "" {
		if err := checkVectorFolder(dir); err != nil {
			return err
		}
		vectors = os.DirFS(dir)
	}
	report, err := conformance.Run(vectors)
	return cmp.Or(err, o.report(cmd.OutOrStdout(), report, tables(report)))
}

// checkVectorFolder refuses a FIFO or a device among the vectors, as reading one may never end.
func checkVectorFolder(dir string) error {
	entries, err := os.ReadDir(dir)
	if err != nil {
		return fileError("read", dir, err)
	}
	for _, entry := range entries {
		path := filepath.Join(dir, entry.Name())
		if filepath.Ext(path) != ".json" {
			continue
		}
		// The replay reports any other file that it cannot read.
		if info, err := os.Stat(path); err == nil && info.Mode()&(os.ModeNamedPipe|os.ModeDevice) != 0 {
			return fileError("read", path, errors.New("it is not a regular file"))
		}
	}
	return nil
}

func tables(report conformance.Report) string {
	var text strings.Builder
	w := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	for _, layer := range report.Layers {
		fmt.Fprintf(w, "%s\tkind\tpassed\tfailed\n", printable(cmp.Or(layer.Name, "(no layer)")))
		for _, file := range layer.Files {
			fmt.Fprintf(w, "  %s\t%s\t%6d\t%6d\n", printable(file.Name), printable(file.Kind), file.Passed, file.Failed)
		}
		fmt.Fprintln(w)
	}
	_ = w.Flush() // writing to memory cannot fail
	for _, line := range report.Failures() {
		fmt.Fprintln(&text, "FAIL", printable(line))
	}
	fmt.Fprintf(&text, "%d passed, %d failed", report.Passed, report.Failed)
	return text.String()
}
