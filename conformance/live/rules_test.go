package live

import (
	"encoding/json"
	"io/fs"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/conformance"
)

// specifiedSections are those of the specification, without the ones that are only a heading.
const specifiedSections = `1 2 2.1 2.2 2.3 2.4 2.5 3 4.1 4.2 4.3 4.4 4.5 4.6 4.7 5 5.1 5.2 5.3 5.4 5.5 5.6 6 6.1 6.2 6.3
	7 7.1 7.2 7.3 8 9 9.1 9.2 10 10.1 11 11.1 11.2 11.3 11.4 11.5 11.6 11.7 12 13`

// captures returns what the pattern's group holds at each match.
func captures(pattern, text string) (all []string) {
	for _, match := range regexp.MustCompile(pattern).FindAllStringSubmatch(text, -1) {
		all = append(all, match[1])
	}
	return all
}

func manualPage(t *testing.T, name string) string {
	text, err := os.ReadFile("../../docs/" + name)
	require.NoError(t, err)
	return strings.ReplaceAll(string(text), "\r\n", "\n")
}

// vectorNames returns the kinds of the seven layers, and each of their cases as "kind: case".
func vectorNames(t *testing.T) (kinds, cases []string) {
	layers := []string{"crypto", "wire", "handshake", "transport", "reliability", "channel", "batchio"}
	files, err := fs.Glob(conformance.Vectors(), "*.json")
	require.NoError(t, err)
	for _, name := range files {
		text, err := fs.ReadFile(conformance.Vectors(), name)
		require.NoError(t, err)
		var file struct {
			Layer, Kind string
			Cases       []struct{ Name string }
		}
		require.NoError(t, json.Unmarshal(text, &file), name)
		if !slices.Contains(layers, file.Layer) {
			continue
		}
		kinds = append(kinds, file.Kind)
		for _, c := range file.Cases {
			cases = append(cases, file.Kind+": "+c.Name)
		}
	}
	return kinds, cases
}

// lacking returns the wanted names that are not among those that we have.
func lacking(wanted, have []string) []string {
	return slices.DeleteFunc(slices.Clone(wanted), func(name string) bool { return slices.Contains(have, name) })
}

func TestTheTableOfRules(t *testing.T) {
	var sections, namedVectors, namedKinds, namedChecks []string
	for _, row := range captures(`(?m)^\| (.*)\|$`, manualPage(t, "rules.md")) {
		cells := strings.Split(row, "|")
		require.Len(t, cells, 5, row)
		section := strings.TrimSpace(cells[0])
		if section == "§" || section == "Section" {
			continue
		}
		vectors, ids := captures("`(.*?)`", cells[2]), captures("`(.*?)`", cells[3])
		assert.True(t, len(vectors)+len(ids) > 0 || strings.TrimSpace(cells[4]) != "", "neither a check nor a reason: %s", row)
		sections = append(sections, section)
		namedVectors = append(namedVectors, vectors...)
		namedKinds = append(namedKinds, captures("`(\\w+).*?`", cells[2])...)
		namedChecks = append(namedChecks, ids...)
	}
	kinds, cases := vectorNames(t)
	var ids []string
	for _, c := range checksOf(both) {
		ids = append(ids, c.id)
	}
	allSections := slices.Concat(strings.Fields(specifiedSections), captures(`(?m)^##+ (.*)`, manualPage(t, "extended-profile.md")))

	assert.Empty(t, lacking(namedVectors, slices.Concat(kinds, cases)), "no such vectors")
	assert.Empty(t, lacking(namedChecks, ids), "no such live checks")
	assert.Empty(t, lacking(sections, allSections), "no such sections")
	assert.Empty(t, lacking(allSections, sections), "sections without a row")
	assert.Empty(t, lacking(kinds, namedKinds), "kinds of vector that no row names")
	assert.Empty(t, lacking(ids, namedChecks), "live checks that no row names")
}
