package test

import (
	"cmp"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"mapbr/test/testbed"
)

// filesEndingIn returns the text of the project's files, by path.
func filesEndingIn(t *testing.T, suffix string) map[string]string {
	files := map[string]string{}
	require.NoError(t, filepath.WalkDir(testbed.Root(), func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.IsDir() && path != testbed.Root() && strings.HasPrefix(entry.Name(), ".") {
			return fs.SkipDir // .tools may hold a whole Debian.
		}
		if err != nil || !strings.HasSuffix(path, suffix) {
			return err
		}
		text, err := os.ReadFile(path)
		files[path] = string(text)
		return err
	}))
	require.NotEmpty(t, files)
	return files
}

func TestDocsNameTestsThatExist(t *testing.T) {
	var source strings.Builder
	for _, text := range filesEndingIn(t, "_test.go") {
		source.WriteString(text)
	}
	for path, page := range filesEndingIn(t, ".md") {
		for _, name := range regexp.MustCompile(`\b(Test|Fuzz|Benchmark)[A-Z0-9]\w+`).FindAllString(page, -1) {
			assert.True(t, strings.Contains(source.String(), "func "+name+"("), "%s names %s", path, name)
		}
	}
}

func TestLinksInDocsLeadSomewhere(t *testing.T) {
	pages := filesEndingIn(t, ".md")
	for path, page := range pages {
		for _, link := range regexp.MustCompile(`\]\(([\w./-]*)(?:#([\w-]+))?\)`).FindAllStringSubmatch(page, -1) {
			target := filepath.Join(filepath.Dir(path), cmp.Or(link[1], filepath.Base(path)))
			_, err := os.Stat(target)
			if assert.NoError(t, err, path) && link[2] != "" {
				assert.Contains(t, anchorsOf(pages[target]), link[2], "%s links to %s", path, link[1])
			}
		}
	}
}

// anchorsOf returns the anchors that a page's headings get when it is rendered.
func anchorsOf(page string) (anchors []string) {
	punctuation := regexp.MustCompile(`[^\w -]`)
	for _, heading := range regexp.MustCompile(`(?m)^#+ (.*)`).FindAllStringSubmatch(page, -1) {
		anchors = append(anchors, strings.ReplaceAll(punctuation.ReplaceAllString(strings.ToLower(heading[1]), ""), " ", "-"))
	}
	return anchors
}

func TestTheREADMEListsEveryPage(t *testing.T) {
	pages := filesEndingIn(t, ".md")
	for path := range pages {
		if name, found := strings.CutPrefix(path, testbed.Root()+"/docs/"); found {
			assert.True(t, strings.Contains(pages[filepath.Join(testbed.Root(), "README.md")], "(docs/"+name+")"), name)
		}
	}
}
