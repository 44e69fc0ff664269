package config

import (
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"mapbr/internal/format/tomlfile"
)

// TestReferenceHasEveryKey holds the tables of the reference against the keys
// that the loader asks for while it reads the reference's own example.
func TestReferenceHasEveryKey(t *testing.T) {
	page, err := os.ReadFile("../docs/configuration.md")
	require.NoError(t, err)

	example := regexp.MustCompile("(?s)```toml\n(.*?)```").FindSubmatch(page)[1]
	file, err := tomlfile.Parse("example", example)
	require.NoError(t, err)
	c, err := read("example", file, Options{NeedPorts: true})
	require.NoError(t, err)
	assert.Empty(t, c.Warnings)
	assert.NotNil(t, c.Reload.MaxLoss, "every sample sets the guard")

	tableName, keyRow := regexp.MustCompile("`\\[+([a-z0-9.]+)\\]+`"), regexp.MustCompile("^\\| `(\\w+)` \\|")
	var documented, tables []string
	for line := range strings.Lines(string(page)) {
		if strings.HasPrefix(line, "##") {
			tables = nil
			for _, m := range tableName.FindAllStringSubmatch(line, -1) {
				tables, documented = append(tables, m[1]), append(documented, m[1])
			}
		} else if m := keyRow.FindStringSubmatch(line); m != nil {
			for _, table := range tables {
				documented = append(documented, table+"."+m[1])
			}
		}
	}
	assert.ElementsMatch(t, file.Keys(), documented)
}
