package checks

import (
	"fmt"
	"go/ast"
	"go/importer"
	"go/parser"
	"go/token"
	"go/types"
	"io"
	"os"
	"regexp"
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
		if exports[path] = words[2]; strings.HasPrefix(path, prefix) && !internal(path) && name != "main" && name != "" {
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
}

func featuresOf(pkg *types.Package) []string {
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
			l.describe(o)
		}
	}
	return l.features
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
	parameterName = regexp.MustCompile(`(\(|, )[a-z_]\w* `)
	loneResult    = regexp.MustCompile(`\) \(([^,()]*)\)`) // has brackets only if it had a name
)

func (l *lister) describe(o *types.TypeName) {
	name, t := o.Name(), types.Unalias(o.Type())
	if named, ok := t.(*types.Named); o.IsAlias() && (!ok || !internal(named.Obj().Pkg().Path())) {
		l.add("type %s = %s", name, l.text(t))
		return
	}
	switch u := t.Underlying().(type) {
	case *types.Struct:
		if l.add("type %s struct", name); types.Comparable(t) && hasExportedField(u) {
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

func TestOnlyAnIncompatibleChangeLosesAFeature(t *testing.T) {
	const before = `const C = 1; var V int; func F(a int) (n int); type S struct{ A int; b int }; func (S) M(); type I interface{ M() }`
	features := func(source string) []string {
		files := token.NewFileSet()
		file, err := parser.ParseFile(files, "p.go", "package p;"+source, 0)
		require.NoError(t, err)
		pkg, err := (&types.Config{IgnoreFuncBodies: true}).Check("p", files, []*ast.File{file}, nil)
		require.NoError(t, err)
		return featuresOf(pkg)
	}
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
		lost := without(features(before), features(strings.Replace(before, change[0], change[1], 1)))
		assert.Equal(t, breaks, len(lost) > 0, "%q loses %q", change, lost)
	}
}
