package ce_test

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"mapbr/test/netlab"
)

// The router has a CPU to itself, so that it pays for no timer or softirq of the hosts.
const hostCPU, routerCPU = 0, 1

// niceness keeps other programs from disturbing the flow of packets.
const niceness = -15

// receiveInThread gives a veth a NAPI thread, and returns its ID. All the kernel's work on
// the frames that arrive there is then that thread's, and no longer their sender's. After a
// frame the thread polls idlePolls times, and only then needs the sender to wake it.
func receiveInThread(b *testing.B, n *netlab.Namespace, device string, interval time.Duration, idlePolls int) int {
	before := napiThreads(device)
	n.Run("ethtool", "-K", device, "gro", "on", "tx", "on", "tso", "off") // checksums are offloaded, but frames keep to the MTU
	// A veth would wake the thread for each frame. A NIC moderates its interrupts, and so does this.
	n.Run("sh", "-ec", fmt.Sprintf("cd /sys/class/net/%s; echo 1 > threaded; echo %d > napi_defer_hard_irqs; echo %d > gro_flush_timeout",
		device, idlePolls, interval.Nanoseconds()))
	added := slices.DeleteFunc(napiThreads(device), func(id int) bool { return slices.Contains(before, id) })
	require.Len(b, added, 1, "the NAPI thread of %s", device)
	return added[0]
}

func napiThreads(device string) (ids []int) {
	paths, _ := filepath.Glob("/proc/[0-9]*/comm") // the pattern is valid
	for _, path := range paths {
		if name, _ := os.ReadFile(path); strings.HasPrefix(string(name), "napi/"+device+"-") {
			id, _ := strconv.Atoi(filepath.Base(filepath.Dir(path)))
			ids = append(ids, id)
		}
	}
	return ids
}

func pin(b *testing.B, cpu, thread int) {
	var set unix.CPUSet
	set.Set(cpu)
	require.NoError(b, unix.SchedSetaffinity(thread, &set), "this needs two CPUs")
	require.NoError(b, unix.Setpriority(unix.PRIO_PROCESS, thread, niceness))
}

func pinProcess(b *testing.B, cpu, pid int) {
	threads, err := os.ReadDir(fmt.Sprintf("/proc/%d/task", pid))
	require.NoError(b, err)
	for _, thread := range threads {
		id, _ := strconv.Atoi(thread.Name())
		pin(b, cpu, id)
	}
}

// cpuTime returns the scheduler's exact count of the time that processes have run, in user
// space and in the kernel.
func cpuTime(b *testing.B, pids []int) (total time.Duration) {
	for _, pid := range pids {
		var t unix.Timespec
		require.NoError(b, unix.ClockGettime(int32(^pid<<3|2), &t)) // as clock_getcpuclockid(3) names it
		total += time.Duration(t.Nano())
	}
	return total
}
