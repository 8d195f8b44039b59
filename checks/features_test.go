package checks

import (
	"cmp"
	"fmt"
	"go/ast"
	"go/importer"
	"go/parser"
	"go/token"
	"go/types"
	"io"
	"os"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// publicPackages loads those of the library modules that a user can import.
func publicPackages(t *testing.T) (pkgs []*types.Package) {
	args := []string{"list", "-export", "-deps", "-f", "{{.ImportPath}} {{if .GoFiles}}{{.Name}}{{end}} {{.Export}}"}
	for _, module := range libraries {
		args = append(args, prefix+module+"/...")
	}
	exports := map[string]string{}
	load := importer.ForCompiler(token.NewFileSet(), "gc", func(path string) (io.ReadCloser, error) { return os.Open(exports[path]) })
	for _, line := range lines(goCommand(t, args...)) {
		words := strings.SplitN(line, " ", 3)
		path, name := words[0], words[1]
		exports[path] = words[2]
		if strings.HasPrefix(path, prefix) && !internal(path) && name != "main" && name != "" {
			pkg, err := load.Import(path)
			require.NoError(t, err)
			pkgs = append(pkgs, pkg)
		}
	}
	return pkgs
}

func internal(path string) bool { return strings.Contains(path+"/", "/internal/") }

// A lister states a package's API one feature a line, as Go does for its standard
// library: a compatible change then only adds lines.
type lister struct {
	pkg      *types.Package
	features []string
	implied  []string // the fields and methods of aliases, which are recorded where they are declared
}

func featuresOf(pkg *types.Package) (features, implied []string) {
	l := lister{pkg: pkg}
	for _, name := range pkg.Scope().Names() {
		if !token.IsExported(name) {
			continue
		}
		switch o := pkg.Scope().Lookup(name).(type) {
		case *types.Const:
			l.add("const %s %s = %s", name, l.text(o.Type()), o.Val().ExactString())
		case *types.Var:
			l.add("var %s %s", name, l.text(o.Type()))
		case *types.Func:
			l.add("func %s%s", name, strings.TrimPrefix(l.text(o.Type()), "func"))
		case *types.TypeName:
			l.addType(o)
		}
	}
	return l.features, l.implied
}

// A resolver maps each exported alias, as "package.Name", to the type that it stands for.
type resolver map[string]string

func newResolver(pkgs []*types.Package) resolver {
	r := resolver{}
	for _, pkg := range pkgs {
		for _, name := range pkg.Scope().Names() {
			o, ok := pkg.Scope().Lookup(name).(*types.TypeName)
			if ok && o.IsAlias() && o.Exported() {
				r[pkg.Name()+"."+name] = types.TypeString(types.Unalias(o.Type()), (*types.Package).Name)
			}
		}
	}
	return r
}

var exportedName = regexp.MustCompile(`\b([a-z]\w*\.)?[A-Z]\w*`)

// canonical qualifies every name in a line of the record, and resolves aliases. Two lines
// that differ only in which name of a type they use have the same canonical form.
func (r resolver) canonical(line string) string {
	pkg, feature, _ := strings.Cut(line, ": ")
	return pkg + ": " + exportedName.ReplaceAllStringFunc(feature, func(name string) string {
		if !strings.Contains(name, ".") {
			name = path.Base(pkg) + "." + name
		}
		return cmp.Or(r[name], name)
	})
}

// An api is what one file of the record describes.
type api struct {
	features, implied []string
	aliases           resolver
}

func (a *api) addPackage(pkg *types.Package) {
	label := strings.TrimPrefix(pkg.Path(), prefix) + ": "
	features, implied := featuresOf(pkg)
	for _, feature := range features {
		a.features = append(a.features, label+feature)
	}
	for _, feature := range implied {
		a.implied = append(a.implied, label+feature)
	}
}

// lost returns the recorded lines that no longer hold.
func (a *api) lost(recorded []string) []string {
	return a.without(recorded, slices.Concat(a.features, a.implied))
}

// added returns the features that are not recorded.
func (a *api) added(recorded []string) []string { return a.without(a.features, recorded) }

func (a *api) without(all, some []string) []string {
	drop := map[string]bool{}
	for _, line := range some {
		drop[a.aliases.canonical(line)] = true
	}
	return slices.DeleteFunc(slices.Clone(all), func(line string) bool { return drop[a.aliases.canonical(line)] })
}

func (l *lister) add(format string, args ...any) {
	l.features = append(l.features, fmt.Sprintf(format, args...))
}

// text leaves out the names of parameters, which may change.
func (l *lister) text(t types.Type) string {
	text := types.TypeString(t, func(p *types.Package) string {
		if p == l.pkg {
			return ""
		}
		return p.Name()
	})
	text = parameterName.ReplaceAllStringFunc(text, func(match string) string {
		if strings.HasSuffix(match, "chan ") {
			return match
		}
		return parameterName.FindStringSubmatch(match)[1]
	})
	return loneResult.ReplaceAllString(text, ") $1")
}

var (
	parameterName = regexp.MustCompile(`(\(|, )[#~]?\w+ `) // the compiler's own names start with # or ~
	loneResult    = regexp.MustCompile(`\) \(([^,()]*)\)`) // has brackets only if it had a name
)

// addType lists a type. An alias of a public type takes one line, and implies that type's
// fields and methods, so a type may move to another package if it leaves an alias behind.
func (l *lister) addType(o *types.TypeName) {
	t := types.Unalias(o.Type())
	named, ok := t.(*types.Named)
	hidden := ok && named.Obj().Pkg() != nil && internal(named.Obj().Pkg().Path())
	if !o.IsAlias() || hidden {
		l.describe(o)
		return
	}
	l.add("type %s = %s", o.Name(), l.text(t))
	if ok {
		target := lister{pkg: l.pkg}
		target.describe(o)
		l.implied = append(l.implied, target.features...)
	}
}

func (l *lister) describe(o *types.TypeName) {
	name, t := o.Name(), types.Unalias(o.Type())
	switch u := t.Underlying().(type) {
	case *types.Struct:
		l.add("type %s struct", name)
		if types.Comparable(t) && hasExportedField(u) {
			l.add("type %s struct, comparable", name)
		}
		l.fields(name, u)
	case *types.Interface:
		// On one line: a new method breaks those who implement it.
		var methods []string
		for m := range u.Methods() {
			methods = append(methods, m.Name()+strings.TrimPrefix(l.text(m.Type()), "func"))
		}
		l.add("type %s interface { %s }", name, strings.Join(methods, "; "))
		return
	default:
		l.add("type %s %s", name, l.text(u))
	}
	for receiver, t := range map[string]types.Type{name: t, "*" + name: types.NewPointer(t)} {
		for m := range types.NewMethodSet(t).Methods() {
			onValue := receiver != name && types.NewMethodSet(o.Type()).Lookup(nil, m.Obj().Name()) != nil
			if m.Obj().Exported() && !onValue {
				l.add("method (%s) %s%s", receiver, m.Obj().Name(), strings.TrimPrefix(l.text(m.Type()), "func"))
			}
		}
	}
}

func hasExportedField(s *types.Struct) bool {
	for f := range s.Fields() {
		if f.Exported() {
			return true
		}
	}
	return false
}

func (l *lister) fields(name string, s *types.Struct) {
	for i := range s.NumFields() {
		f := s.Field(i)
		if f.Exported() {
			l.add("%s", strings.TrimSpace(fmt.Sprintf("type %s struct, %s %s %s", name, f.Name(), l.text(f.Type()), s.Tag(i))))
		}
		if promoted, ok := f.Type().Underlying().(*types.Struct); ok && f.Embedded() {
			l.fields(name, promoted)
		}
	}
}

type importerFunc func(path string) (*types.Package, error)

func (f importerFunc) Import(path string) (*types.Package, error) { return f(path) }

// checkSource type-checks the declarations of a package, which may import dependency.
func checkSource(t *testing.T, pkgPath, source string, dependency *types.Package) *types.Package {
	files := token.NewFileSet()
	file, err := parser.ParseFile(files, "p.go", "package "+path.Base(pkgPath)+";"+source, 0)
	require.NoError(t, err)
	config := types.Config{
		IgnoreFuncBodies: true,
		Importer:         importerFunc(func(string) (*types.Package, error) { return dependency, nil }),
	}
	pkg, err := config.Check(pkgPath, files, []*ast.File{file}, nil)
	require.NoError(t, err)
	return pkg
}

// apiOf returns the API of a package p, which may import a package q.
func apiOf(t *testing.T, sourceOfP, sourceOfQ string) *api {
	q := checkSource(t, "q", sourceOfQ, nil)
	p := checkSource(t, "p", sourceOfP, q)
	a := &api{aliases: newResolver([]*types.Package{p, q})}
	a.addPackage(p)
	return a
}

func TestATypeMayMoveIfAProgramCannotTell(t *testing.T) {
	const (
		before  = `type C struct{ N int }; type S struct{ A int }; func (*S) M(C); func F() *S`
		moved   = `type Config struct{ N int }; type T struct{ A int }; func (*T) M(Config)`
		alias   = `import "q"; type C = q.Config; type S = q.T; func F() *q.T`
		wrapper = `import "q"; type C = q.Config; type S struct{ q.T }; func F() *S`
	)
	recorded := apiOf(t, before, "").features
	assert.Empty(t, apiOf(t, alias, moved).lost(recorded))
	assert.Empty(t, apiOf(t, wrapper, moved).lost(recorded))

	assert.NotEmpty(t, apiOf(t, alias, strings.Replace(moved, "A int", "A uint", 1)).lost(recorded))
	assert.NotEmpty(t, apiOf(t, alias, strings.Replace(moved, "M(", "m(", 1)).lost(recorded))
	assert.NotEmpty(t, apiOf(t, strings.Replace(alias, "C =", "C", 1), moved).lost(recorded), "M no longer takes a C")
	assert.NotEmpty(t, apiOf(t, strings.Replace(alias, "type S = q.T;", "", 1), moved).lost(recorded))
	assert.NotEmpty(t, apiOf(t, before, moved).lost(apiOf(t, alias, moved).features), "an S is no longer a q.T")
}

func TestTheCompilersNamesAreNotRecorded(t *testing.T) {
	result := func(name string) *types.Var { return types.NewParam(token.NoPos, nil, name, types.Typ[types.Int]) }
	signature := types.NewSignatureType(nil, nil, nil, nil, types.NewTuple(result("#rv1"), result("~r1")), false)
	assert.Equal(t, "func() (int, int)", new(lister).text(signature))
}

func TestOnlyAnIncompatibleChangeLosesAFeature(t *testing.T) {
	const before = `const C = 1; var V int; func F(a int) (n int); type S struct{ A int; b int }; func (S) M(); type I interface{ M() }`
	for change, breaks := range map[[2]string]bool{
		{"C = 1", "C = 2"}:                   true,
		{"V int", "V int64"}:                 true,
		{"a int", "a int, more ...int"}:      true,
		{"(n int)", "(n int, err error)"}:    true,
		{"A int", "a int"}:                   true,
		{"b int", "b []int"}:                 true,
		{"(S) M", "(*S) M"}:                  true,
		{"{ M() }", "{ M(); N() }"}:          true,
		{"a int", "renamed int"}:             false,
		{"(n int)", "int"}:                   false,
		{"b int", "B string"}:                false,
		{"var V int", "var V int; func G()"}: false,
	} {
		lost := apiOf(t, strings.Replace(before, change[0], change[1], 1), "").lost(apiOf(t, before, "").features)
		assert.Equal(t, breaks, len(lost) > 0, "%q loses %q", change, lost)
	}
}
