package main

import (
	"crypto/sha256"
	"fmt"
	"slices"
	"strings"
)

// A sample is what was drawn from one layer.
type sample struct {
	layer string
	drawn []*mutant
	aside int // how many more were drawn, and set aside without being tried
}

// draw takes mutants that compile until it has size that are not set aside, or all if size is
// negative. It orders them by a hash of seed and name, so a small change to the code makes
// a small change to the sample.
func draw(layer string, mutants []*mutant, seed uint64, size int) sample {
	ranks := map[*mutant]string{}
	for _, m := range mutants {
		hash := sha256.Sum256(fmt.Appendf(nil, "%d %s", seed, m.name))
		ranks[m] = string(hash[:])
	}
	s := sample{layer: layer}
	for _, m := range slices.SortedFunc(slices.Values(mutants), func(a, b *mutant) int { return strings.Compare(ranks[a], ranks[b]) }) {
		switch {
		case len(s.drawn) == size:
			return s
		case !m.compiles():
		case m.aside:
			s.aside++
		default:
			s.drawn = append(s.drawn, m)
		}
	}
	return s
}
