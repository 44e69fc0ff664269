package manual

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"mapbr/test/testbed"
)

// A step is a block of commands that starts with "# On the HOST", and the text block that
// follows it, if any.
type step struct{ host, commands, output string }

var stepPattern = regexp.MustCompile("(?s)```sh\n# On the (\\w+)[^\n]*\n(.*?)```\n(?:\n```text\n(.*?)```\n)?")

// readSteps returns the steps of a page. Every shell block must be one, so that none goes untried.
func readSteps(t *testing.T, page string) (steps []step) {
	text, err := os.ReadFile(filepath.Join(testbed.Root(), "docs", page))
	require.NoError(t, err)
	for _, m := range stepPattern.FindAllStringSubmatch(string(text), -1) {
		steps = append(steps, step{m[1], m[2], m[3]})
	}
	require.NotEmpty(t, steps)
	require.Len(t, steps, strings.Count(string(text), "```sh"), "a block of %s names no host", page)
	return steps
}

// missingFrom returns the first line of the step's output that was not printed, or "". Lines
// must come in order. "..." stands for any text, and the width of a gap does not matter.
func (s step) missingFrom(printed string) string {
	rest := strings.Split(printed, "\n")
	for line := range strings.Lines(s.output) {
		pattern := strings.ReplaceAll(regexp.QuoteMeta(squeeze(line)), `\.\.\.`, ".*")
		if pattern == "" || pattern == ".*" {
			continue
		}
		for found := false; !found; rest = rest[1:] {
			if len(rest) == 0 {
				return line
			}
			found = regexp.MustCompile("^" + pattern + "$").MatchString(squeeze(rest[0]))
		}
	}
	return ""
}

func squeeze(s string) string { return strings.Join(strings.Fields(s), " ") }
