// Mutate measures the conformance suite: it plants mistakes in the layers, one at a time,
// and counts those that the suite catches. docs/mutation.md gives the method.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
)

const (
	modulePrefix = "github.com/wiresocket-go/stack/"
	suitePackage = modulePrefix + "conformance/internal/mutate/suite"
)

var layerNames = []string{"crypto", "wire", "handshake", "transport", "reliability", "channel", "batchio"}

type options struct {
	layers      []string
	size        int // of each layer's sample; negative for all mutants
	seed        uint64
	match       *regexp.Regexp
	vectorsOnly bool
	list        bool
	verbose     bool
	minimum     int // percent
}

func main() {
	o := options{layers: layerNames, match: regexp.MustCompile("")}
	flag.Func("layer", "measure only these `layers`, separated by commas", func(text string) error {
		o.layers = strings.Split(text, ",")
		for _, name := range o.layers {
			if !slices.Contains(layerNames, name) {
				return fmt.Errorf("the layers are %s", strings.Join(layerNames, ", "))
			}
		}
		return nil
	})
	flag.Func("match", "draw only mutants whose name matches `regexp`", func(text string) (err error) {
		o.match, err = regexp.Compile(text)
		return err
	})
	flag.IntVar(&o.size, "n", 50, "how many mutants to try in each layer")
	all := flag.Bool("all", false, "try every mutant, and not a sample")
	flag.Uint64Var(&o.seed, "seed", 1, "the seed of the sample")
	flag.BoolVar(&o.vectorsOnly, "vectors", false, "leave out the live checks")
	flag.BoolVar(&o.list, "list", false, "print the sample, and run nothing")
	flag.BoolVar(&o.verbose, "v", false, "also print the mutants that were caught")
	flag.IntVar(&o.minimum, "min", 0, "fail if a layer's score is below `percent`")
	flag.Parse()
	if flag.NArg() > 0 || o.size < 0 {
		flag.Usage()
		os.Exit(2)
	}
	if *all {
		o.size = -1
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := measure(ctx, o, os.Stdout)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "mutate:", err)
		os.Exit(1)
	}
}

func measure(ctx context.Context, o options, out io.Writer) error {
	var samples []sample
	var drawn []*mutant
	for _, layer := range o.layers {
		s, err := sampleLayer(ctx, layer, o)
		if err != nil {
			return fmt.Errorf("%s: %w", layer, err)
		}
		samples = append(samples, s)
		drawn = append(drawn, s.drawn...)
	}
	if o.list {
		for _, m := range drawn {
			fmt.Fprintln(out, m.name)
		}
		return nil
	}
	if len(drawn) == 0 && o.size != 0 {
		return errors.New("no mutant matches")
	}
	slices.SortStableFunc(drawn, inSourceOrder)
	err := try(ctx, ".", suitePackage, drawn, o.vectorsOnly, func(m *mutant) {
		if m.outcome != caught || o.verbose {
			fmt.Fprintln(out, describe(m))
		}
	})
	if err != nil {
		return err
	}
	return report(out, samples, o.minimum)
}

func sampleLayer(ctx context.Context, layer string, o options) (sample, error) {
	root, mutants, err := loadModule(ctx, ".", modulePrefix+layer)
	if err != nil {
		return sample{}, err
	}
	text, err := os.ReadFile(filepath.Join(root, "../conformance/internal/mutate/aside", layer+".txt"))
	if err != nil {
		return sample{}, err
	}
	if err := setAside(string(text), mutants); err != nil {
		return sample{}, fmt.Errorf("aside/%s.txt: %w", layer, err)
	}
	mutants = slices.DeleteFunc(mutants, func(m *mutant) bool { return !o.match.MatchString(m.name) })
	return draw(layer, mutants, o.seed, o.size), nil
}
