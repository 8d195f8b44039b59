package conformance

import (
	"fmt"
	"slices"
)

// Report is the outcome of a [Run].
type Report struct {
	Tally
	// Layers come from the bottom of the stack up, then those that are unknown.
	Layers []Layer `json:"layers"`
}

// Tally counts cases. A file that could not be run counts as one failure.
type Tally struct {
	Passed int `json:"passed"`
	Failed int `json:"failed"`
}

// Layer groups the files that name one layer.
type Layer struct {
	// Name is empty for files too broken to name a layer.
	Name string `json:"name"`
	Tally
	Files []File `json:"files"`
}

// File is the outcome of one vector file.
type File struct {
	Name string `json:"name"`
	Kind string `json:"kind"`
	Tally
	// Error says why no case could be run. It is otherwise empty.
	Error string `json:"error,omitempty"`
	Cases []Case `json:"cases,omitempty"`
}

// Case is the outcome of one case.
type Case struct {
	Name string `json:"name"`
	// Advice marks a case that the specification leaves open.
	Advice bool `json:"advice,omitempty"`
	// Error names the first field that was wrong. It is empty for a pass.
	Error string `json:"error,omitempty"`
}

// Failures returns one line for each failure, with its file and case.
func (r Report) Failures() []string {
	var lines []string
	for _, layer := range r.Layers {
		for _, file := range layer.Files {
			if file.Error != "" {
				lines = append(lines, fmt.Sprintf("%s: %s", file.Name, file.Error))
			}
			for _, c := range file.Cases {
				if c.Error != "" {
					lines = append(lines, fmt.Sprintf("%s: case %q: %s", file.Name, c.Name, c.Error))
				}
			}
		}
	}
	return lines
}

func (r *Report) add(layerName string, file File) {
	i := slices.IndexFunc(r.Layers, func(l Layer) bool { return l.Name == layerName })
	if i < 0 {
		i = len(r.Layers)
		r.Layers = append(r.Layers, Layer{Name: layerName})
	}
	layer := &r.Layers[i]
	layer.Files = append(layer.Files, file)
	for _, t := range []*Tally{&r.Tally, &layer.Tally} {
		t.Passed += file.Passed
		t.Failed += file.Failed
	}
}
