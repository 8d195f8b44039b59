package checks

import (
	"go/types"
	"testing"

	"github.com/stretchr/testify/assert"
)

// A leakFinder walks all that a user can reach from a package's exported names,
// and notes the types of internal packages that it meets.
type leakFinder struct {
	pkg   *types.Package
	seen  map[types.Type]bool
	leaks []string
}

func internalTypesIn(pkg *types.Package) []string {
	f := leakFinder{pkg: pkg, seen: map[types.Type]bool{}}
	for _, name := range pkg.Scope().Names() {
		if o := pkg.Scope().Lookup(name); o.Exported() {
			f.walk(pkg.Name()+"."+name, o.Type())
		}
	}
	return f.leaks
}

// check reports whether a type's name is declared in an internal package, and notes it if so.
func (f *leakFinder) check(where string, name *types.TypeName) (leaked bool) {
	if name.Pkg() == nil || !internal(name.Pkg().Path()) {
		return false
	}
	f.leaks = append(f.leaks, where+" exposes "+name.Pkg().Path()+"."+name.Name())
	return true
}

func (f *leakFinder) walk(where string, t types.Type) {
	switch t := t.(type) {
	case *types.Alias:
		if !f.check(where, t.Obj()) {
			f.walk(where, t.Rhs())
		}
	case *types.Named:
		f.walkNamed(where, t)
	case *types.Map:
		f.walk(where, t.Key())
		f.walk(where, t.Elem())
	case interface{ Elem() types.Type }: // a pointer, slice, array or channel
		f.walk(where, t.Elem())
	case *types.Signature:
		for p := range t.TypeParams().TypeParams() {
			f.walk(where, p)
		}
		f.walk(where, t.Params())
		f.walk(where, t.Results())
	case *types.Tuple:
		for v := range t.Variables() {
			f.walk(where, v.Type())
		}
	case *types.TypeParam:
		if f.visit(t) {
			f.walk(where, t.Constraint())
		}
	case *types.Union:
		for term := range t.Terms() {
			f.walk(where, term.Type())
		}
	case *types.Struct:
		for field := range t.Fields() {
			if field.Exported() || field.Embedded() {
				f.walk(where+"."+field.Name(), field.Type())
			}
		}
	case *types.Interface:
		for embedded := range t.EmbeddedTypes() {
			f.walk(where, embedded)
		}
		for m := range t.ExplicitMethods() {
			f.walkMethod(where, m)
		}
	}
}

// visit reports whether a type is met for the first time.
func (f *leakFinder) visit(t types.Type) bool {
	first := !f.seen[t]
	f.seen[t] = true
	return first
}

func (f *leakFinder) walkNamed(where string, t *types.Named) {
	if f.check(where, t.Obj()) {
		return
	}
	for argument := range t.TypeArgs().Types() {
		f.walk(where, argument)
	}
	// Another public package's types are checked with that package.
	t = t.Origin()
	if t.Obj().Pkg() != f.pkg || !f.visit(t) {
		return
	}
	where = f.pkg.Name() + "." + t.Obj().Name()
	for p := range t.TypeParams().TypeParams() {
		f.walk(where, p)
	}
	f.walk(where, t.Underlying())
	for m := range t.Methods() {
		f.walkMethod(where, m)
	}
}

func (f *leakFinder) walkMethod(where string, m *types.Func) {
	if m.Exported() {
		f.walk(where+"."+m.Name(), m.Type())
	}
}

func TestNoExportedNameExposesAnInternalType(t *testing.T) {
	for _, pkg := range publicPackages(t) {
		for _, leak := range internalTypesIn(pkg) {
			t.Error(leak)
		}
	}
}

func TestAnExposedInternalTypeIsFound(t *testing.T) {
	core := checkSource(t, "p/internal/core", `type T struct{ N int }; type K int; type I interface{ M() }; type A = int; const C K = 1`, nil)
	for source, want := range map[string]int{
		"type T = core.T":                          1,
		"const C = core.C":                         1,
		"var V map[core.K][]*core.T":               2,
		"func F(func() chan core.T)":               1,
		"func F(core.A)":                           1,
		"func F[P core.I](P) {}":                   1,
		"type S struct{ core.T }":                  1,
		"type I interface{ core.I }":               1,
		"type I interface{ M() core.T }":           1,
		"type S int; func (*S) M(core.T)":          1,
		"type s struct{ F core.T }; func F() s":    1,
		"type G[P any] []P; var V G[core.T]":       1,
		"type T core.T":                            0,
		"const C = int(core.C)":                    0,
		"type S struct{ t core.T; Next *S }":       0,
		"type S int; func (S) m(core.T); func f()": 0,
	} {
		pkg := checkSource(t, "p", `import "p/internal/core";`+source, core)
		assert.Len(t, internalTypesIn(pkg), want, source)
	}
}
