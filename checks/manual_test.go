package checks

import (
	"io/fs"
	"os"
	"path"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

var root = os.DirFS("..")

// manual returns the text of each page, by its path from the root.
func manual(t *testing.T) map[string]string {
	names, err := fs.Glob(root, "docs/*.md")
	require.NoError(t, err)
	pages := map[string]string{}
	for _, name := range append(names, "README.md") {
		text, err := fs.ReadFile(root, name)
		require.NoError(t, err)
		pages[name] = strings.ReplaceAll(string(text), "\r\n", "\n")
	}
	return pages
}

var (
	linkPattern    = regexp.MustCompile(`\]\(([^):#\s]*)(?:#([^)]*))?\)`)
	headingPattern = regexp.MustCompile(`(?m)^#+ (.*)`)
	notInAnchor    = regexp.MustCompile(`[^a-z0-9 _-]`)
)

func anchors(page string) (all []string) {
	for _, heading := range headingPattern.FindAllStringSubmatch(page, -1) {
		all = append(all, strings.ReplaceAll(notInAnchor.ReplaceAllString(strings.ToLower(heading[1]), ""), " ", "-"))
	}
	return all
}

func TestEveryLinkOfTheManualLeadsSomewhere(t *testing.T) {
	pages := manual(t)
	for name, text := range pages {
		for _, link := range linkPattern.FindAllStringSubmatch(snippetPattern.ReplaceAllString(text, ""), -1) {
			target := name
			if link[1] != "" {
				target = path.Join(path.Dir(name), link[1])
			}
			_, err := fs.Stat(root, target)
			if assert.NoError(t, err, name) && link[2] != "" {
				assert.Contains(t, anchors(pages[target]), link[2], "%s links to %s", name, target)
			}
		}
	}
}

func TestTheReadmeListsEveryPage(t *testing.T) {
	pages := manual(t)
	for name := range pages {
		assert.True(t, name == "README.md" || strings.Contains(pages["README.md"], "("+name+")"), name)
	}
}

func TestTheTestsAndFilesThatTheManualNamesExist(t *testing.T) {
	var tests strings.Builder
	require.NoError(t, fs.WalkDir(root, ".", func(name string, _ fs.DirEntry, err error) error {
		if err == nil && strings.HasSuffix(name, "_test.go") {
			var source []byte
			source, err = fs.ReadFile(root, name)
			tests.Write(source)
		}
		return err
	}))
	pages := manual(t)
	for name, text := range pages {
		for _, test := range regexp.MustCompile("`(?:[a-z]+\\.)?(Test\\w+)`").FindAllStringSubmatch(text, -1) {
			assert.True(t, test[1] == "TestConn" || strings.Contains(tests.String(), "func "+test[1]+"("), "%s names %s", name, test[1])
		}
	}
	for _, file := range regexp.MustCompile("`([a-z0-9_/]+\\.go)`").FindAllStringSubmatch(pages["docs/specification.md"], -1) {
		_, err := fs.Stat(root, strings.Replace(file[1], "core/", "wiresocket/internal/core/", 1))
		assert.NoError(t, err)
	}
}
