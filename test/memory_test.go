package test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/prometheus/procfs"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"mapbr/addr"
	"mapbr/test/netlab"
	"mapbr/test/testbed"
)

func TestAReloadThatDoesNotFitInMemoryIsRefused(t *testing.T) {
	r := testbed.StartRelay(t, netlab.New(t, "relay"), idleRelay)
	process, err := procfs.NewProc(r.PID())
	require.NoError(t, err)
	status, err := process.NewStatus()
	require.NoError(t, err)
	limit := status.VmData + 96<<20
	require.NoError(t, unix.Prlimit(r.PID(), unix.RLIMIT_DATA, &unix.Rlimit{Cur: limit, Max: limit}, nil))

	r.WriteConfig(idleRelay + "[[domain]]\nmode = 'lw4o6'\nbr_address = '2001:db8:ffff::2'\nbindings_file = 'bindings.csv'\n")
	writeBindings := func(n int) {
		var rows strings.Builder
		for i := range n {
			fmt.Fprintf(&rows, "%v,3fff::%x:%x\n", addr.V4(11<<24+i), i>>16, uint16(i))
		}
		testbed.WriteFile(t, r.Dir, "bindings.csv", "ipv4,ipv6\n"+rows.String())
	}
	writeBindings(1_500_000)
	for _, args := range [][]string{{"reload", "--dry-run"}, {"reload"}} {
		result := r.Brctl(args...)
		require.Equal(t, 1, result.Status)
		require.Regexp(t, `1,500,000 rows .* needs about 2\d\d MiB of memory, and only \d+ MiB of the [\d,]+ MiB that RLIMIT_DATA allows are free`, result.Stderr)
	}
	writeBindings(200_000)
	result := r.Brctl("reload")
	require.Zero(t, result.Status, result.Stderr)
}
