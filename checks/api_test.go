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

// holdToRecord compares an API with a file in api/. Each line is a promise, so one
// that has gone or changed is an incompatible change, which -update does not accept.
func holdToRecord(t *testing.T, name string, current *api) {
	name = "api/" + strings.ReplaceAll(name, "/", "-") + ".txt"
	text, _ := fs.ReadFile(root, name) // without a file, all is new
	recorded := lines(string(text))
	for _, line := range current.lost(recorded) {
		t.Errorf("%s: incompatible change to: %s", name, line)
	}
	added := current.added(recorded)
	if !*update {
		assert.Empty(t, added, "not in %s; if these are meant to last, run: go test ./checks -run Record -update", name)
		return
	}
	all := slices.Compact(slices.Sorted(slices.Values(append(recorded, added...))))
	require.NoError(t, os.WriteFile("../"+name, []byte(strings.Join(all, "\n")+"\n"), 0o644))
}

func TestTheLibrariesKeepToTheRecord(t *testing.T) {
	pkgs := publicPackages(t)
	aliases := newResolver(pkgs)
	for _, module := range libraries {
		current := &api{aliases: aliases}
		for _, pkg := range pkgs {
			if under(pkg.Path(), prefix+module) {
				current.addPackage(pkg)
			}
		}
		holdToRecord(t, module, current)
	}
}

var (
	subcommandPattern = regexp.MustCompile(`(?m)^  ([a-z]+) +[A-Z]`)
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
			features = append(features, name+" "+f[2]+f[3]+f[4])
			if f[1] != "" {
				features = append(features, name+" "+f[1]+" is "+f[2])
			}
		}
		return string(out)
	}
	for _, sub := range subcommandPattern.FindAllStringSubmatch(describe(), -1) {
		describe(sub[1])
	}
	holdToRecord(t, "command", &api{features: features})
}

// releaseOneSpelling rewrites what release one's record spelt in a way that depended on
// the compiler, or on an internal package. It also has the one default that has changed
// since: the packet size is discovered.
var releaseOneSpelling = strings.NewReplacer("#rv1 ", "", "#rv2 ", "", " core.Reason", " Reason",
	"--max-packet-size BYTES (default 1232)", "--max-packet-size BYTES")

// The other tests hold the code to the record. This one holds the record to release one's.
func TestTheRecordKeepsEveryLineOfReleaseOne(t *testing.T) {
	run := func(name string, args ...string) ([]string, error) {
		cmd := exec.Command(name, args...)
		cmd.Dir = ".."
		out, err := cmd.CombinedOutput()
		return lines(releaseOneSpelling.Replace(string(out))), err
	}
	commit, err := run("bash", ".ci/need-release-one")
	if err != nil {
		report := t.Skipf
		if os.Getenv("CI") == "true" {
			report = t.Fatalf
		}
		report("%v\n%s", err, strings.Join(commit, "\n"))
	}
	names, err := run("git", "ls-tree", "--name-only", commit[0], "api/")
	require.NoError(t, err, names)
	require.NotEmpty(t, names)
	for _, name := range names {
		released, err := run("git", "show", commit[0]+":"+name)
		require.NoError(t, err, released)
		text, err := fs.ReadFile(root, name)
		require.NoError(t, err)
		recorded := lines(string(text))
		for _, line := range released {
			if !slices.Contains(recorded, line) {
				t.Errorf("%s has lost a line of release one: %s", name, line)
			}
		}
	}
}

func TestTwoLayersLinkInOnlyTheStandardLibrary(t *testing.T) {
	for _, layer := range []string{"wire", "reliability"} {
		assert.Equal(t, []string{prefix + layer}, lines(goCommand(t, "list", "-deps", "-f", "{{if not .Standard}}{{.ImportPath}}{{end}}", prefix+layer)))
	}
}
