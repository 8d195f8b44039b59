package checks

import (
	"go/parser"
	"go/token"
	"io/fs"
	"path"
	"slices"
	"strconv"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const prefix = "github.com/wiresocket-go/stack/"

var (
	layers      = []string{"wire", "crypto", "handshake", "transport", "reliability", "channel", "batchio"}
	protocols   = []string{"protocols/netcode", "protocols/dilation", "protocols/tomtp", "protocols/iwp"}
	withoutGRPC = slices.Concat(layers, protocols, []string{"fec", "wiresocket", "conformance"})
	libraries   = slices.Concat(withoutGRPC, []string{"wiregrpc", "metrics"})

	lean      = []string{"golang.org/x/crypto", "golang.org/x/net", "golang.org/x/sys", "github.com/flynn/noise"}
	testTools = []string{"github.com/stretchr/testify", "pgregory.net/rapid", "go.uber.org/goleak"}
	rivals    = []string{"github.com/quic-go", "github.com/xtaci"}
	grpc      = []string{"google.golang.org/grpc", "google.golang.org/protobuf"}
)

// A rule says what a module may import: which of ours, and which from outside.
type rule struct {
	ours, outside []string
	anyOutside    bool // but for the rivals and gRPC
}

// rules is the table of docs/architecture.md.
var rules = map[string]rule{
	"wire":            {},
	"reliability":     {},
	"crypto":          {outside: lean},
	"batchio":         {outside: lean},
	"handshake":       {ours: []string{"wire", "crypto"}, outside: lean},
	"transport":       {ours: []string{"wire", "crypto"}, outside: lean},
	"channel":         {ours: []string{"wire", "reliability"}},
	"fec":             {outside: []string{"github.com/klauspost/reedsolomon"}},
	"wiresocket":      {ours: slices.Concat(layers, []string{"fec"}), outside: lean},
	"wiregrpc":        {ours: []string{"wiresocket", "batchio"}, outside: grpc},
	"metrics":         {ours: []string{"wiresocket", "batchio"}, outside: []string{"github.com/prometheus/client_golang"}},
	"examples/grpc":   {ours: []string{"wiresocket", "wiregrpc"}, outside: grpc},
	"conformance":     {ours: withoutGRPC, anyOutside: true},
	"cmd/wiresocket":  {ours: slices.Concat(withoutGRPC, []string{"metrics"}), anyOutside: true},
	"bench":           {ours: withoutGRPC, outside: rivals, anyOutside: true},
	"examples":        {ours: withoutGRPC},
	"examples/serial": {ours: []string{"wire", "reliability", "channel"}},
	"checks":          {},
}

func init() {
	for _, p := range protocols {
		rules[p] = rule{ours: layers, anyOutside: true}
	}
}

func under(pkg string, roots ...string) bool {
	return slices.ContainsFunc(roots, func(root string) bool { return pkg == root || strings.HasPrefix(pkg, root+"/") })
}

func (r rule) allows(module, pkg string, test bool) bool {
	if ours, ok := strings.CutPrefix(pkg, prefix); ok {
		return under(ours, module) || under(ours, r.ours...)
	}
	first, _, _ := strings.Cut(pkg, "/")
	if !strings.Contains(first, ".") {
		return pkg != "C"
	}
	return under(pkg, r.outside...) || test && under(pkg, testTools...) || r.anyOutside && !under(pkg, slices.Concat(rivals, grpc)...)
}

// breaches reads every Go file, whatever its build tags, and lists the imports
// that break the rules.
func breaches(t *testing.T, tree fs.FS) (found []string, files int) {
	require.NoError(t, fs.WalkDir(tree, ".", func(name string, d fs.DirEntry, err error) error {
		if err != nil || d.IsDir() || path.Ext(name) != ".go" {
			if d != nil && d.IsDir() && d.Name() == ".git" {
				return fs.SkipDir
			}
			return err
		}
		module := path.Dir(name)
		for _, known := rules[module]; !known && module != "."; _, known = rules[module] {
			module = path.Dir(module)
		}
		if module == "." {
			found = append(found, name+" is in no known module")
			return nil
		}
		source, err := fs.ReadFile(tree, name)
		require.NoError(t, err)
		file, err := parser.ParseFile(token.NewFileSet(), name, source, parser.ImportsOnly)
		require.NoError(t, err)
		files++
		for _, spec := range file.Imports {
			if pkg, _ := strconv.Unquote(spec.Path.Value); !rules[module].allows(module, pkg, strings.HasSuffix(name, "_test.go")) {
				found = append(found, name+" imports "+pkg)
			}
		}
		return nil
	}))
	return found, files
}

func TestModulesImportOnlyWhatTheTableAllows(t *testing.T) {
	found, files := breaches(t, root)
	assert.Empty(t, found)
	assert.Greater(t, files, 100)
}

func TestABreachIsFound(t *testing.T) {
	for name, pkg := range map[string]string{
		"wire/a.go":                  prefix + "crypto",
		"reliability/a_test.go":      prefix + "batchio/simnet",
		"channel/internal/a.go":      prefix + "wiresocket",
		"transport/a.go":             "github.com/stretchr/testify/assert",
		"batchio/a_windows.go":       "C",
		"protocols/netcode/a.go":     prefix + "wiresocket",
		"cmd/wiresocket/a.go":        "github.com/quic-go/quic-go",
		"wiresocket/internal/x/a.go": "github.com/spf13/cobra",
		"conformance/a.go":           "google.golang.org/grpc",
		"examples/http/a.go":         prefix + "wiregrpc",
		"a.go":                       "fmt",
	} {
		found, _ := breaches(t, fstest.MapFS{name: {Data: []byte("package a\nimport _ " + strconv.Quote(pkg))}})
		assert.Len(t, found, 1, name)
	}
}
