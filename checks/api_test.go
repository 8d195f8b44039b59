package checks

import (
	"flag"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

var update = flag.Bool("update", false, "add what is new to the record in api/")

// goCommand runs go in the workspace, and returns its output.
func goCommand(t *testing.T, args ...string) string {
	work, err := filepath.Abs("../go.work")
	require.NoError(t, err)
	cmd := exec.Command("go", args...)
	cmd.Env, cmd.Stderr = append(os.Environ(), "GOWORK="+work), os.Stderr
	out, err := cmd.Output()
	require.NoError(t, err)
	return string(out)
}

func lines(text string) []string {
	return strings.FieldsFunc(text, func(r rune) bool { return r == '\n' || r == '\r' })
}

func without(all, some []string) []string {
	return slices.DeleteFunc(slices.Clone(all), func(line string) bool { return slices.Contains(some, line) })
}

// holdToRecord compares features with a file in api/. Each line is a promise, so one
// that has gone or changed is an incompatible change, which -update does not accept.
func holdToRecord(t *testing.T, name string, features []string) {
	name = "api/" + strings.ReplaceAll(name, "/", "-") + ".txt"
	text, _ := fs.ReadFile(root, name) // without a file, all is new
	recorded := lines(string(text))
	for _, line := range without(recorded, features) {
		t.Errorf("%s: incompatible change to: %s", name, line)
	}
	added := without(features, recorded)
	if !*update {
		assert.Empty(t, added, "not in %s; if these are meant to last, run: go test ./checks -run Record -update", name)
		return
	}
	all := slices.Compact(slices.Sorted(slices.Values(append(recorded, added...))))
	require.NoError(t, os.WriteFile("../"+name, []byte(strings.Join(all, "\n")+"\n"), 0o644))
}

func TestTheLibrariesKeepToTheRecord(t *testing.T) {
	features := map[string][]string{}
	for _, pkg := range publicPackages(t) {
		name := strings.TrimPrefix(pkg.Path(), prefix)
		module := libraries[slices.IndexFunc(libraries, func(module string) bool { return under(name, module) })]
		for _, feature := range featuresOf(pkg) {
			features[module] = append(features[module], name+": "+feature)
		}
	}
	for _, module := range libraries {
		holdToRecord(t, module, features[module])
	}
}

var (
	subcommandPattern = regexp.MustCompile(`(?m)^  ([a-z]+)  +[A-Z]`)
	flagPattern       = regexp.MustCompile(`(?m)^ +(?:(-\w), )?(--[a-z0-9-]+)( \w+)?  .*?( \(default [^:)]*\))?$`)
)

func TestTheCommandKeepsToTheRecord(t *testing.T) {
	command := filepath.Join(t.TempDir(), "wiresocket.exe")
	goCommand(t, "build", "-o", command, prefix+"cmd/wiresocket")
	var features []string
	describe := func(args ...string) (help string) {
		out, err := exec.Command(command, append(args, "--help")...).Output()
		require.NoError(t, err)
		name := strings.Join(append([]string{"wiresocket"}, args...), " ")
		features = append(features, name)
		for _, f := range flagPattern.FindAllStringSubmatch(string(out), -1) {
			if features = append(features, name+" "+f[2]+f[3]+f[4]); f[1] != "" {
				features = append(features, name+" "+f[1]+" is "+f[2])
			}
		}
		return string(out)
	}
	for _, sub := range subcommandPattern.FindAllStringSubmatch(describe(), -1) {
		describe(sub[1])
	}
	holdToRecord(t, "command", features)
}

func TestTwoLayersLinkInOnlyTheStandardLibrary(t *testing.T) {
	for _, layer := range []string{"wire", "reliability"} {
		assert.Equal(t, []string{prefix + layer}, lines(goCommand(t, "list", "-deps", "-f", "{{if not .Standard}}{{.ImportPath}}{{end}}", prefix+layer)))
	}
}
