package main

import (
	"cmp"
	"fmt"
	"os"
	"strings"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/wiresocket-go/stack/conformance"
)

func conformanceCommand() *cobra.Command {
	var o options
	var dir nonEmpty
	cmd := &cobra.Command{
		Use:   "conformance [--vectors DIR]",
		Short: "Replay byte vectors against every layer",
		Long: `Replay the built-in vectors, or the *.json files of DIR, against the layers of this
stack, and print a table for each layer. Any mismatch or unknown kind fails.`,
		Example: `  wiresocket conformance
  wiresocket conformance --vectors ./vectors --json`,
		Args: arguments(0, 0),
		RunE: action(func(cmd *cobra.Command, _ []string) error {
			vectors := conformance.Vectors()
			if dir != "" {
				if _, err := os.ReadDir(string(dir)); err != nil {
					return fileError("read", string(dir), err)
				}
				vectors = os.DirFS(string(dir))
			}
			report, err := conformance.Run(vectors)
			return cmp.Or(err, o.report(cmd.OutOrStdout(), report, tables(report)))
		}),
	}
	cmd.Flags().Var(&dir, "vectors", "replay the *.json files of `DIR` (default: the built-in ones)")
	o.addJSONFlag(cmd)
	return cmd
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
	_ = w.Flush() // into memory
	for _, line := range report.Failures() {
		fmt.Fprintln(&text, "FAIL", printable(line))
	}
	fmt.Fprintf(&text, "%d passed, %d failed", report.Passed, report.Failed)
	return text.String()
}
