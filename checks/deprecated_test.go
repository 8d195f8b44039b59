package checks

import (
	"encoding/json"
	"fmt"
	"go/ast"
	"go/importer"
	"go/parser"
	"go/token"
	"go/types"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

var (
	deprecationPattern = regexp.MustCompile(`(?m)^Deprecated: `)
	codeSpanPattern    = regexp.MustCompile("`[^`\n]+`")
	selectorPattern    = regexp.MustCompile(`\w+(\.\w+)*`)
	upgradePattern     = regexp.MustCompile(`(?i)^#+ upgrad`)
)

// A deprecationChecker type-checks packages, each after those that it imports,
// and notes where a deprecated name is used.
type deprecationChecker struct {
	t        *testing.T
	files    *token.FileSet
	outside  types.Importer // for the packages that are not ours
	packages map[string]*types.Package

	marked     map[token.Pos]bool // the declarations of deprecated names
	deprecated map[string]bool    // how a page may spell those: Name, pkg.Name or Type.Name
	current    map[string]bool    // the same for the other exported names of public packages
	uses       []string
}

func newDeprecationChecker(t *testing.T) *deprecationChecker {
	return &deprecationChecker{
		t: t, files: token.NewFileSet(), packages: map[string]*types.Package{},
		marked: map[token.Pos]bool{}, deprecated: map[string]bool{}, current: map[string]bool{},
	}
}

func (c *deprecationChecker) Import(path string) (*types.Package, error) {
	if pkg, ok := c.packages[path]; ok {
		return pkg, nil
	}
	return c.outside.Import(path)
}

// parse reads the named file if source is nil.
func (c *deprecationChecker) parse(name string, source any) *ast.File {
	file, err := parser.ParseFile(c.files, name, source, parser.ParseComments|parser.SkipObjectResolution)
	require.NoError(c.t, err)
	return file
}

// declare records the names that one of a package's files declares.
func (c *deprecationChecker) declare(file *ast.File, public bool) {
	note := func(owner string, name *ast.Ident, docs ...*ast.CommentGroup) {
		spellings := c.current
		if slices.ContainsFunc(docs, func(doc *ast.CommentGroup) bool { return deprecationPattern.MatchString(doc.Text()) }) {
			c.marked[name.Pos()] = true
			spellings = c.deprecated
		}
		if public && name.IsExported() {
			spellings[name.Name] = true
			spellings[owner+"."+name.Name] = true
		}
	}
	owner, group := file.Name.Name, (*ast.CommentGroup)(nil)
	ast.Inspect(file, func(node ast.Node) bool {
		switch node := node.(type) {
		case *ast.FuncDecl:
			owner = file.Name.Name
			if node.Recv != nil {
				owner = selectorPattern.FindString(types.ExprString(node.Recv.List[0].Type))
			}
			note(owner, node.Name, node.Doc)
			return false
		case *ast.GenDecl:
			group = node.Doc
		case *ast.TypeSpec:
			note(file.Name.Name, node.Name, group, node.Doc)
			owner = node.Name.Name
		case *ast.ValueSpec:
			for _, name := range node.Names {
				note(file.Name.Name, name, group, node.Doc, node.Comment)
			}
		case *ast.Field:
			for _, name := range node.Names {
				note(owner, name, node.Doc, node.Comment)
			}
		}
		return true
	})
}

// check type-checks files, and notes the uses of deprecated names in those that covered accepts.
func (c *deprecationChecker) check(path string, files []*ast.File, covered func(base string) bool) (*types.Package, error) {
	info := &types.Info{Uses: map[*ast.Ident]types.Object{}}
	config := types.Config{Importer: c, Error: func(error) {}} // with a handler, it goes on after an error
	pkg, err := config.Check(path, c.files, files, info)
	for name, object := range info.Uses {
		place := c.files.Position(name.Pos())
		if c.marked[object.Pos()] && covered(filepath.Base(place.Filename)) {
			c.uses = append(c.uses, fmt.Sprintf("%s:%d uses %s", place.Filename, place.Line, name.Name))
		}
	}
	return pkg, err
}

func (c *deprecationChecker) checkPackage(path string, files []*ast.File) {
	for _, file := range files {
		c.declare(file, !internal(path) && file.Name.Name != "main")
	}
	pkg, err := c.check(path, files, func(base string) bool { return base != "deprecated.go" })
	require.NoError(c.t, err)
	c.packages[path] = pkg
}

// checkExamples checks the examples among a package's external tests. Type errors are
// ignored, because those tests may use names that only the internal tests declare.
func (c *deprecationChecker) checkExamples(path string, files []*ast.File) {
	_, _ = c.check(path+"_test", files, func(base string) bool { return strings.HasPrefix(base, "example") })
}

// checkPage checks a page's snippets, and the names in its code spans. It leaves out
// an upgrade note, which is a section whose heading starts with "Upgrad".
func (c *deprecationChecker) checkPage(name, text string) {
	text = withoutUpgradeNotes(text)
	for _, source := range snippetsOf(c.t, name, text) {
		_, err := c.check("p", []*ast.File{c.parse("snippet.go", source)}, func(string) bool { return true })
		assert.NoError(c.t, err)
	}
	for i, line := range strings.Split(text, "\n") {
		spans := strings.Join(codeSpanPattern.FindAllString(line, -1), " ")
		for _, selector := range selectorPattern.FindAllString(spans, -1) {
			if c.spellsDeprecated(selector) {
				c.uses = append(c.uses, fmt.Sprintf("%s:%d uses %s", name, i+1, selector))
			}
		}
	}
}

// spellsDeprecated reports whether some part of a selector, such as a.B.C, can only mean a deprecated name.
func (c *deprecationChecker) spellsDeprecated(selector string) bool {
	parts := strings.Split(selector, ".")
	for i, part := range parts {
		spellings := []string{part}
		if i > 0 {
			spellings = append(spellings, parts[i-1]+"."+part)
		}
		if slices.ContainsFunc(spellings, func(s string) bool { return c.deprecated[s] && !c.current[s] }) {
			return true
		}
	}
	return false
}

// withoutUpgradeNotes empties the lines of upgrade notes, so that the others keep their numbers.
func withoutUpgradeNotes(page string) string {
	all := strings.Split(page, "\n")
	noteLevel, fenced := 0, false
	for i, line := range all {
		if strings.HasPrefix(line, "```") {
			fenced = !fenced
		}
		level := len(line) - len(strings.TrimLeft(line, "#"))
		if !fenced && level > 0 && (noteLevel == 0 || level <= noteLevel) {
			noteLevel = 0
			if upgradePattern.MatchString(line) {
				noteLevel = level
			}
		}
		if noteLevel > 0 {
			all[i] = ""
		}
	}
	return strings.Join(all, "\n")
}

// listedPackage is a part of what "go list" says of a package.
type listedPackage struct {
	ImportPath, Dir, Export string
	GoFiles, XTestGoFiles   []string
}

func (c *deprecationChecker) parseAll(dir string, names []string) (files []*ast.File) {
	for _, name := range names {
		files = append(files, c.parse(filepath.Join(dir, name), nil))
	}
	return files
}

// The source files that it covers are those that build on this system.
func TestNothingOfOursUsesADeprecatedName(t *testing.T) {
	args := []string{"list", "-export", "-deps", "-json=ImportPath,Dir,Export,GoFiles,XTestGoFiles", "work"}
	listing := json.NewDecoder(strings.NewReader(goCommand(t, append(args, importable...)...)))
	exports := map[string]string{}
	c := newDeprecationChecker(t)
	c.outside = importer.ForCompiler(c.files, "gc", func(path string) (io.ReadCloser, error) { return os.Open(exports[path]) })

	var ours []listedPackage
	for listing.More() {
		var pkg listedPackage
		require.NoError(t, listing.Decode(&pkg))
		exports[pkg.ImportPath] = pkg.Export
		if strings.HasPrefix(pkg.ImportPath, prefix) {
			c.checkPackage(pkg.ImportPath, c.parseAll(pkg.Dir, pkg.GoFiles))
			ours = append(ours, pkg)
		}
	}
	require.Greater(t, len(ours), len(libraries))
	for _, pkg := range ours {
		c.checkExamples(pkg.ImportPath, c.parseAll(pkg.Dir, pkg.XTestGoFiles))
	}
	for name, text := range manual(t) {
		c.checkPage(name, text)
	}
	for _, use := range slices.Sorted(slices.Values(c.uses)) {
		t.Errorf("%s, which is deprecated", use)
	}
}

func TestAUseOfADeprecatedNameIsFound(t *testing.T) {
	const deprecatedFile = `package channel
		// Deprecated: use Set.
		type Old struct{}
		// Close closes.
		//
		// Deprecated: use Shutdown.
		func (*Set) Close() { _ = Old{} }
		// Deprecated: these have no effect.
		const ( A = 1; B = 2 )`
	const currentFile = `package channel
		type Set struct {
			// Deprecated: it has no effect.
			Size int
		}
		type Other struct{ Size int }
		func (Other) Close() {}
		`
	const channel = prefix + "channel"
	load := func(more string) *deprecationChecker {
		c := newDeprecationChecker(t)
		c.outside = importerFunc(func(path string) (*types.Package, error) {
			return checkSource(t, path, "type Context any", nil), nil
		})
		c.checkPackage(channel, []*ast.File{c.parse("deprecated.go", deprecatedFile), c.parse("set.go", currentFile+more)})
		return c
	}
	for source, want := range map[string]int{
		"var _ Old":                          1,
		"var _ = A + B":                      2,
		"var _ = Set{Size: 1}":               1,
		"func _(s struct{*Set}) {s.Close()}": 1,
		"func _(o Other) {o.Close()}":        0,
	} {
		assert.Len(t, load(source).uses, want, source)
	}
	for page, want := range map[string]int{
		"An `Old` and a `channel.Old`.":                   2,
		"Call `Set.Close()`.":                             1,
		"```go\nvar s channel.Set\ns.Close()\n```\n":      1,
		"Old habits: `Close`, `Other.Size`.":              0,
		"## Upgrading\n`Old`\n### More\n`Old`":            0,
		"## Upgrading\n`Old`\n## Use\n`Old`":              1,
		"```sh\n# upgrade first\n```\nThen use an `Old`.": 1,
	} {
		c := load("")
		c.checkPage("page.md", page)
		assert.Len(t, c.uses, want, page)
	}

	c := load("")
	example := fmt.Sprintf("package channel_test; import %q; var _ channel.Old", channel)
	c.checkExamples(channel, []*ast.File{c.parse("example_test.go", example), c.parse("deprecated_test.go", example)})
	assert.Equal(t, []string{"example_test.go:1 uses Old"}, c.uses)
}
