package conformance

import (
	"cmp"
	"errors"
	"maps"
	"slices"
	"strings"
)

// An exchange is one question of a case, with the answer that it must get.
type exchange struct {
	kind, op    string
	input, want map[string]any
}

// verdictFields are the names under which a case says whether its input is accepted.
var verdictFields = []string{"valid", "accept"}

// annotations are the fields that describe a case or a step to people, and may tell its answer.
var annotations = []string{"name", "advice", "spec", "section", "rule", "note", "comment", "why", "reason", "basis", "trace"}

// exchangesOf returns the questions of a case, in the order in which to ask them.
func exchangesOf(layer, kind string, c object) ([]exchange, error) {
	listed, ok := forms[layer+"/"+kind]
	if !ok {
		x, err := splitAtExpect(kind, c)
		return x.inStages(), err
	}
	var exchanges []exchange
	for _, f := range listed {
		x, err := f.fill(kind, c)
		if err != nil {
			return nil, err
		}
		exchanges = append(exchanges, x.inStages()...)
	}
	return exchanges, nil
}

// splitAtExpect makes the question of a kind that keeps its answers under "expect".
func splitAtExpect(kind string, c object) (exchange, error) {
	answers := 0
	split := func(fields map[string]any) (input, want map[string]any) {
		input = maps.Clone(fields)
		want = map[string]any{}
		if answer, ok := fields["expect"]; ok {
			want["expect"] = answer
			answers++
		}
		maps.DeleteFunc(input, func(name string, _ any) bool { return name == "expect" || slices.Contains(annotations, name) })
		return input, want
	}
	x := exchange{kind: kind}
	x.input, x.want = split(c)
	if _, ok := c["steps"]; ok {
		steps, err := stepsOf(c)
		if err != nil {
			return exchange{}, err
		}
		inputs, wants := make([]any, len(steps)), make([]any, len(steps))
		before := answers
		for i, step := range steps {
			inputs[i], wants[i] = split(step)
		}
		x.input["steps"] = inputs
		if answers > before {
			x.want["steps"] = wants
		}
	}
	if answers == 0 {
		return exchange{}, missing("expect")
	}
	return x, nil
}

func stepsOf(c map[string]any) ([]object, error) {
	fields, err := decode[struct {
		Steps []object `vector:"steps"`
	}](c)
	if err == nil && len(fields.Steps) == 0 {
		err = at("steps", errors.New("the list is empty"))
	}
	return fields.Steps, err
}

// inStages keeps a step's input from telling the answer of an earlier step, as when a script
// feeds back a packet that was sent. The steps before it are then first asked by themselves.
func (x exchange) inStages() []exchange {
	inputs, _ := x.input["steps"].([]any)
	wants, _ := x.want["steps"].([]any)
	var stages []exchange
	known, unasked := map[string]bool{}, map[string]bool{}
	for i := range wants {
		tells := false
		eachLongString(inputs[i], func(text string) {
			tells = tells || unasked[text]
			known[text] = true
		})
		if tells {
			stage := exchange{kind: x.kind, op: x.op, input: maps.Clone(x.input), want: map[string]any{"steps": wants[:i]}}
			stage.input["steps"] = inputs[:i]
			stages = append(stages, stage)
			maps.Copy(known, unasked)
			clear(unasked)
		}
		eachLongString(wants[i], func(text string) {
			if !known[text] {
				unasked[text] = true
			}
		})
	}
	return append(stages, x)
}

// eachLongString visits the strings in v, but for those so short that they recur by chance.
func eachLongString(v any, visit func(string)) {
	const shortest = 8
	switch v := v.(type) {
	case string:
		if len(v) >= shortest {
			visit(strings.ToLower(v))
		}
	case []any:
		for _, item := range v {
			eachLongString(item, visit)
		}
	case map[string]any:
		for _, item := range v {
			eachLongString(item, visit)
		}
	}
}

// A form makes one question of a kind whose inputs and answers lie side by side. Its lists
// hold names of fields, separated by spaces. "a.b" is field b of the object a, or of each item
// of the list a, and a name that ends in "?" may be absent.
type form struct {
	// as is the kind that the adapter is told, if that is not the case's own.
	as, op      string
	given, want string
	// ifValid is wanted too, unless the verdict is false.
	ifValid string
	// derive adds fields to a copy of the case, before any are picked.
	derive func(c object) error
}

func (f form) fill(kind string, c object) (exchange, error) {
	if f.derive != nil {
		c = maps.Clone(c)
		if err := f.derive(c); err != nil {
			return exchange{}, err
		}
	}
	want := f.want
	if !slices.ContainsFunc(verdictFields, func(name string) bool { return c[name] == false }) {
		want += " " + f.ifValid
	}
	x := exchange{kind: cmp.Or(f.as, kind), op: f.op, input: map[string]any{}, want: map[string]any{}}
	return x, cmp.Or(pickAll(x.input, c, f.given), pickAll(x.want, c, want))
}

func pickAll(dst, src map[string]any, paths string) error {
	for path := range strings.FieldsSeq(paths) {
		if err := pick(dst, src, path); err != nil {
			return err
		}
	}
	return nil
}

// pick copies the field at path from src to dst.
func pick(dst, src map[string]any, path string) error {
	name, inner, nested := strings.Cut(path, ".")
	name, optional := strings.CutSuffix(name, "?")
	value, present := src[name]
	switch {
	case !present && optional:
		return nil
	case !present:
		return missing(name)
	case !nested:
		dst[name] = value
		return nil
	case name == "steps":
		return pickFromSteps(dst, src, inner)
	}
	from, _ := value.(map[string]any)
	to, ok := dst[name].(map[string]any)
	if !ok {
		to = map[string]any{}
		dst[name] = to
	}
	return at(name, pick(to, from, inner))
}

func pickFromSteps(dst, src map[string]any, path string) error {
	steps, err := stepsOf(src)
	if err != nil {
		return err
	}
	picked, _ := dst["steps"].([]any)
	for len(picked) < len(steps) {
		picked = append(picked, map[string]any{})
	}
	dst["steps"] = picked
	for i, step := range steps {
		to, _ := picked[i].(map[string]any)
		if err := pick(to, step, path); err != nil {
			return at("steps", atIndex(i, err))
		}
	}
	return nil
}
