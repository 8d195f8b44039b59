package checks

import (
	"go/ast"
	"go/parser"
	"go/token"
	"io/fs"
	"path"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// hasSideEffect reports whether a node is an if or a switch whose header
// starts with any statement other than a declaration.
func hasSideEffect(node ast.Node) bool {
	var init ast.Stmt
	switch node := node.(type) {
	case *ast.IfStmt:
		init = node.Init
	case *ast.SwitchStmt:
		init = node.Init
	case *ast.TypeSwitchStmt:
		init = node.Init
	}
	if assign, ok := init.(*ast.AssignStmt); ok {
		return assign.Tok != token.DEFINE
	}
	return init != nil
}

// headersWithSideEffects reads every source file, whatever its build tags. It leaves out tests.
func headersWithSideEffects(t *testing.T, tree fs.FS) (places []token.Position) {
	files := token.NewFileSet()
	require.NoError(t, fs.WalkDir(tree, ".", func(name string, _ fs.DirEntry, err error) error {
		if err != nil || path.Ext(name) != ".go" || strings.HasSuffix(name, "_test.go") {
			return err
		}
		source, err := fs.ReadFile(tree, name)
		require.NoError(t, err)
		file, err := parser.ParseFile(files, name, source, parser.SkipObjectResolution)
		require.NoError(t, err)
		for node := range ast.Preorder(file) {
			if hasSideEffect(node) {
				places = append(places, files.Position(node.Pos()))
			}
		}
		return nil
	}))
	return places
}

func TestStyleKeepsSideEffectsOutOfHeaders(t *testing.T) {
	for _, place := range headersWithSideEffects(t, root) {
		t.Errorf("%s: move the header's first statement to a line of its own", place)
	}
}

func TestStyleTellsASideEffectFromADeclaration(t *testing.T) {
	for statement, want := range map[string]int{
		"if f(); ok {}":                   1,
		"if x = f(); ok {}":               1,
		"if x += 2; ok {}":                1,
		"if x++; ok {}":                   1,
		"if c <- x; ok {}":                1,
		"if ok {} else if x--; ok {}":     1,
		"switch f(); {}":                  1,
		"switch x = f(); y := x.(type){}": 1,
		"go func() { if f(); ok {} }()":   1,
		"if err := f(); err != nil {}":    0,
		"switch x := f(); x {}":           0,
		"switch y := x.(type) {}":         0,
		"if f() {}":                       0,
	} {
		tree := fstest.MapFS{"a/a.go": {Data: []byte("package a; func _() {" + statement + "}")}}
		assert.Len(t, headersWithSideEffects(t, tree), want, statement)
	}
}
