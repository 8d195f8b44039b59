package conformance

import (
	"fmt"
	"slices"
)

// Report is the outcome of a [Run] or a [Grade].
type Report struct {
	Tally
	// Layers come from the bottom of the stack up, then those that are unknown.
	Layers []Layer `json:"layers"`
	// Unchecked lists what the run says nothing about.
	Unchecked []Unchecked `json:"unchecked,omitempty"`
}

// Unchecked names something about which a run says nothing.
type Unchecked struct {
	// ID is "layer/kind", or "live" for what no vector can show.
	ID string `json:"id"`
	// Cases counts the cases of that kind to which Reason applies.
	Cases  int    `json:"cases,omitempty"`
	Reason string `json:"reason"`
}

// Tally counts cases. A file that could not be run counts as one failure.
type Tally struct {
	Passed int `json:"passed"`
	Failed int `json:"failed"`
	// Warned counts the cases of advice that an adapter did not follow, unless those failed.
	Warned int `json:"warned,omitempty"`
	// Unsupported counts the cases of which an adapter lacks all or a part.
	Unsupported int `json:"unsupported,omitempty"`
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
	// Error names the first field that was wrong. It is empty unless the case failed.
	Error string `json:"error,omitempty"`
	// Warning stands in place of Error if an adapter did not follow advice.
	Warning string `json:"warning,omitempty"`
	// Unsupported is true if the case was not checked, because an adapter lacks all or a part of it.
	Unsupported bool `json:"unsupported,omitempty"`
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
		t.Warned += file.Warned
		t.Unsupported += file.Unsupported
	}
}

func (f *File) add(c Case) {
	switch {
	case c.Error != "":
		f.Failed++
	case c.Warning != "":
		f.Warned++
	case c.Unsupported:
		f.Unsupported++
	default:
		f.Passed++
	}
	f.Cases = append(f.Cases, c)
}

// leaveOut notes one case that was not checked.
func (r *Report) leaveOut(id, reason string) {
	i := slices.IndexFunc(r.Unchecked, func(u Unchecked) bool { return u.ID == id && u.Reason == reason })
	if i < 0 {
		i = len(r.Unchecked)
		r.Unchecked = append(r.Unchecked, Unchecked{ID: id, Reason: reason})
	}
	r.Unchecked[i].Cases++
}
