package memory

import (
	"maps"
	"math"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

type files map[string]string

func machine(t *testing.T, own files) (root string) {
	root = t.TempDir()
	all := files{"proc/meminfo": "MemTotal: 8192 kB\nMemAvailable: 4096 kB\n"}
	maps.Copy(all, own)
	for name, text := range all {
		path := filepath.Join(root, name)
		require.NoError(t, os.MkdirAll(filepath.Dir(path), 0o755))
		require.NoError(t, os.WriteFile(path, []byte(text), 0o600))
	}
	require.NoError(t, os.Symlink("7", filepath.Join(root, "proc/self")))
	return root
}

func TestTheTightestLimitCounts(t *testing.T) {
	const mount1, mount2 = "30 20 0:26 /pod /cg rw - cgroup cgroup rw,memory\n", "30 20 0:26 / /cg rw - cgroup2 cgroup2 rw\n"
	unit := func(more files) files {
		maps.Copy(more, files{
			"proc/7/cgroup": "0::/slice/unit\n", "proc/7/mountinfo": mount2,
			"cg/slice/unit/memory.current": "700\n", "cg/slice/memory.current": "1900\n",
		})
		return more
	}
	for name, c := range map[string]struct {
		files files
		want  Room
	}{
		"no limit": {unit(files{"cg/slice/unit/memory.max": "max\n"}), Room{4 << 20, 8 << 20, "of this machine"}},
		"the unit": {unit(files{"cg/slice/unit/memory.max": "1000\n"}), Room{300, 1000, "that memory.max of cgroup /slice/unit allows"}},
		"throttling": {
			unit(files{"cg/slice/unit/memory.max": "1000\n", "cg/slice/unit/memory.high": "900\n"}),
			Room{200, 900, "that memory.high of cgroup /slice/unit allows"},
		},
		"its parent": {
			unit(files{"cg/slice/unit/memory.max": "1000\n", "cg/slice/memory.max": "2000\n"}),
			Room{100, 2000, "that memory.max of cgroup /slice allows"},
		},
		"page cache is free, unless mapped": {
			unit(files{"cg/slice/unit/memory.max": "1000\n", "cg/slice/unit/memory.stat": "file_mapped 50\ninactive_file 300\nactive_file 100\n"}),
			Room{650, 1000, "that memory.max of cgroup /slice/unit allows"},
		},
		"a container's own root": {
			files{"proc/7/cgroup": "0::/\n", "proc/7/mountinfo": mount2, "cg/memory.max": "1000\n", "cg/memory.current": "1\n"},
			Room{999, 1000, "that memory.max of cgroup / allows"},
		},
		"version 1, mounted in part": {
			files{
				"proc/7/cgroup": "5:cpu:/other\n4:memory:/pod/relay\n0::/\n", "proc/7/mountinfo": mount1,
				"cg/memory.limit_in_bytes":       "9223372036854771712\n",
				"cg/relay/memory.limit_in_bytes": "1000\n", "cg/relay/memory.usage_in_bytes": "700\n",
				"cg/relay/memory.stat": "inactive_file 1\ntotal_inactive_file 200\n",
			},
			Room{500, 1000, "that memory.limit_in_bytes of cgroup /pod/relay allows"},
		},
	} {
		assert.Equal(t, c.want, Left(machine(t, c.files)), name)
	}
}

func TestWithoutFiguresNothingIsRefused(t *testing.T) {
	assert.EqualValues(t, math.MaxInt64, Left(t.TempDir()).Free)
}

func TestThisMachineHasALimit(t *testing.T) {
	fits := Guard()
	require.NoError(t, fits(1<<20))
	assert.Regexp(t, `^needs about 1,073,741,840 MiB of memory, and only [\d,]+ MiB of the [\d,]+ MiB .* are free`, fits(1<<50))
}
