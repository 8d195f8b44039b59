package checks

import (
	"encoding/json"
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// A snippet is the body of a function that returns an error, and has a ctx. A comment
// above it may name more parameters: <!-- given: conn *wiresocket.Conn -->.
var snippetPattern = regexp.MustCompile("(?ms)^(?:<!-- given: ([^\n]*?) -->\n)?```go\n(.*?)^```")

// importable are the packages that a snippet may use, by the last part of their path.
var importable = strings.Fields("bytes context crypto/ed25519 errors expvar fmt io log log/slog net net/http net/netip os time")

func init() {
	importable = append(importable, "github.com/prometheus/client_golang/prometheus")
	for _, pkg := range append([]string{"batchio/simnet", "batchio/drive", "wiresocket/ticket"}, libraries...) {
		importable = append(importable, prefix+pkg)
	}
}

// program makes a Go file of a snippet, whose errors point into the page.
func program(t *testing.T, page string, line int, given, body string) string {
	function := func(end string) string {
		return fmt.Sprintf("func _(ctx context.Context, %s) (err error) {{\n//line %s:%d\n%s%s}\nreturn}\n", given, page, line, body, end)
	}
	file, err := parser.ParseFile(token.NewFileSet(), page, "package p\n"+function(""), parser.SkipObjectResolution)
	require.NoError(t, err)

	var uses string // a snippet need not use all that it declares
	for _, statement := range file.Decls[0].(*ast.FuncDecl).Body.List[0].(*ast.BlockStmt).List {
		if assign, ok := statement.(*ast.AssignStmt); ok && assign.Tok == token.DEFINE {
			for _, name := range assign.Lhs {
				if name := name.(*ast.Ident).Name; name != "_" {
					uses += "_ = " + name + "\n"
				}
			}
		}
	}
	var imports []string
	for node := range ast.Preorder(file) {
		if selector, ok := node.(*ast.SelectorExpr); ok {
			if i := slices.IndexFunc(importable, func(pkg string) bool { return path.Base(pkg) == fmt.Sprint(selector.X) }); i >= 0 {
				imports = append(imports, fmt.Sprintf("import %q\n", importable[i]))
			}
		}
	}
	slices.Sort(imports)
	return "package p\n" + strings.Join(slices.Compact(imports), "") + function(uses)
}

// snippetsOf returns a Go file for each snippet of a page.
func snippetsOf(t *testing.T, page, text string) (sources []string) {
	for _, at := range snippetPattern.FindAllStringSubmatchIndex(text, -1) {
		sources = append(sources, program(t, page, 1+strings.Count(text[:at[4]], "\n"), text[max(at[2], 0):max(at[3], 0)], text[at[4]:at[5]]))
	}
	return sources
}

// compile builds the snippets of some pages, as a package of this module that is never written to it.
func compile(t *testing.T, pages map[string]string) (snippets int, complaints string) {
	here, err := filepath.Abs("snippets")
	require.NoError(t, err)
	dir, overlay := t.TempDir(), map[string]string{}
	for page, text := range pages {
		for _, source := range snippetsOf(t, page, text) {
			name := fmt.Sprintf("s%d.go", len(overlay))
			require.NoError(t, os.WriteFile(filepath.Join(dir, name), []byte(source), 0o600))
			overlay[filepath.Join(here, name)] = filepath.Join(dir, name)
		}
	}
	config, err := json.Marshal(map[string]map[string]string{"Replace": overlay})
	require.NoError(t, err)
	require.NoError(t, os.WriteFile(filepath.Join(dir, "overlay.json"), config, 0o600))
	build := exec.Command("go", "build", "-overlay", filepath.Join(dir, "overlay.json"), "./snippets")
	build.Env = append(os.Environ(), "GOWORK="+filepath.Join(here, "..", "..", "go.work"))
	if out, err := build.CombinedOutput(); err != nil {
		complaints = fmt.Sprintf("%v\n%s", err, out)
	}
	return len(overlay), complaints
}

func TestEverySnippetOfTheManualCompiles(t *testing.T) {
	pages, fences := manual(t), 0
	for _, text := range pages {
		fences += strings.Count(text, "```go")
	}
	snippets, complaints := compile(t, pages)
	assert.Empty(t, complaints)
	assert.Equal(t, fences, snippets)
}

func TestAWrongSnippetIsFound(t *testing.T) {
	_, complaints := compile(t, map[string]string{"page.md": "text\n<!-- given: conn *wiresocket.Conn -->\n```go\nconn.Channel(1)\nconn.Frobnicate()\n```\n"})
	assert.Contains(t, complaints, "page.md:5: conn.Frobnicate undefined")
}
