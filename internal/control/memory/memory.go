// Package memory finds out how much more memory the process may take.
package memory

import (
	"fmt"
	"math"
	"os"
	"path/filepath"
	"runtime/debug"
	"runtime/metrics"
	"slices"
	"strconv"
	"strings"

	"github.com/prometheus/procfs"

	"mapbr/internal/format/textfile"
)

// Room is what is left under one limit.
type Room struct {
	Free, Limit int64 // in bytes
	Of          string
}

// Guard returns a function that refuses work that would not fit in memory. It is given the bytes
// that the work needs in all, counted from the call of Guard.
func Guard() func(need int64) error {
	room := Left("/")
	collected := false
	return func(need int64) error {
		if need += margin; need > room.Free && !collected {
			// Garbage counts as used. The work so far then counts twice, which errs on the safe side.
			debug.FreeOSMemory()
			if now := Left("/"); now.Free > room.Free {
				room = now
			}
			collected = true
		}
		if need <= room.Free {
			return nil
		}
		return fmt.Errorf("needs about %s of memory, and only %s of the %s %s are free; make room, or restart the relay, which does not hold two tables at once",
			mebibytes(need), mebibytes(max(room.Free, 0)), mebibytes(room.Limit), room.Of)
	}
}

// margin is left for all else that the process does meanwhile.
const margin = 16 << 20

func mebibytes(n int64) string { return textfile.Count(int(n>>20)) + " MiB" }

// Left returns the tightest of the limits that the files under root show: the machine's memory,
// each cgroup that the process is in, and its resource limits. Swap does not count, because a
// relay that swaps loses packets. A limit that cannot be read is left out.
func Left(root string) Room {
	tightest := Room{Free: math.MaxInt64}
	proc, err := procfs.NewFS(filepath.Join(root, "proc"))
	if err != nil {
		return tightest
	}
	var rooms []Room
	if m, err := proc.Meminfo(); err == nil && m.MemAvailableBytes != nil && m.MemTotalBytes != nil {
		rooms = append(rooms, Room{int64(*m.MemAvailableBytes), int64(*m.MemTotalBytes), "of this machine"})
	}
	if self, err := proc.Self(); err == nil {
		rooms = append(append(rooms, cgroupRooms(root, self)...), rlimitRooms(self)...)
	}
	for _, room := range rooms {
		if room.Free < tightest.Free {
			tightest = room
		}
	}
	return tightest
}

func rlimitRooms(self procfs.Proc) (rooms []Room) {
	limits, err := self.Limits()
	if err != nil {
		return nil
	}
	status, err := self.NewStatus()
	if err != nil {
		return nil
	}
	// Go keeps the addresses of the memory that it has given back, and uses them again.
	reusable := []metrics.Sample{{Name: "/memory/classes/heap/released:bytes"}}
	metrics.Read(reusable)
	add := func(limit, used uint64, of string) {
		if limit < math.MaxInt64/2 {
			rooms = append(rooms, Room{int64(limit) - int64(used) + int64(reusable[0].Value.Uint64()), int64(limit), of})
		}
	}
	add(limits.AddressSpace, status.VmSize, "that RLIMIT_AS allows")
	add(limits.DataSize, status.VmData, "that RLIMIT_DATA allows")
	return rooms
}

// A cgroupVersion names the files of one version of cgroups.
type cgroupVersion struct {
	limits     []string
	usage      string
	cache      []string // keys of memory.stat for the page cache, which Linux gives up on demand
	mapped     string   // and for the part of it that programs run from
	fileSystem string
}

var (
	cgroup1 = cgroupVersion{
		[]string{"memory.limit_in_bytes"}, "memory.usage_in_bytes",
		[]string{"total_active_file", "total_inactive_file"}, "total_mapped_file", "cgroup",
	}
	// Above memory.high, Linux slows down every thread that touches a new page.
	cgroup2 = cgroupVersion{
		[]string{"memory.max", "memory.high"}, "memory.current",
		[]string{"active_file", "inactive_file"}, "file_mapped", "cgroup2",
	}
)

func cgroupRooms(root string, self procfs.Proc) (rooms []Room) {
	groups, _ := self.Cgroups() // After an error there are none.
	mounts, _ := self.MountInfo()
	for _, group := range groups {
		version := &cgroup2
		if group.HierarchyID != 0 {
			if version = &cgroup1; !slices.Contains(group.Controllers, "memory") {
				continue
			}
		}
		for _, mount := range mounts {
			// A container sees only a part of the hierarchy.
			path, err := filepath.Rel(mount.Root, group.Path)
			if mount.FSType != version.fileSystem || err != nil || !filepath.IsLocal(path) {
				continue
			}
			for more := true; more; path, more = filepath.Dir(path), path != "." {
				rooms = append(rooms, version.rooms(filepath.Join(root, mount.MountPoint, path), filepath.Join(mount.Root, path))...)
			}
		}
	}
	return rooms
}

func (v *cgroupVersion) rooms(dir, name string) (rooms []Room) {
	for _, file := range v.limits {
		// A cgroup without a limit has "max" there, or in version 1 a huge number.
		if limit, ok := number(dir, file, ""); ok && limit < math.MaxInt64/2 {
			rooms = append(rooms, Room{limit - v.used(dir), limit, fmt.Sprintf("that %s of cgroup %s allows", file, name)})
		}
	}
	return rooms
}

func (v *cgroupVersion) used(dir string) int64 {
	var cache int64
	for _, key := range v.cache {
		n, _ := number(dir, "memory.stat", key+" ")
		cache += n
	}
	mapped, _ := number(dir, "memory.stat", v.mapped+" ")
	usage, _ := number(dir, v.usage, "")
	return usage - max(cache-mapped, 0)
}

// number reads the number on the first line of a file that starts with prefix.
func number(dir, file, prefix string) (n int64, ok bool) {
	text, _ := os.ReadFile(filepath.Join(dir, file)) // A file that cannot be read has no lines.
	for line := range strings.Lines(string(text)) {
		if rest, found := strings.CutPrefix(line, prefix); found {
			n, err := strconv.ParseInt(strings.TrimSpace(rest), 10, 64)
			return n, err == nil
		}
	}
	return 0, false
}
