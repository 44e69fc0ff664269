package lcore

import (
	"os"
	"runtime"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"
)

func niceValues(t *testing.T) map[int32]bool {
	values := map[int32]bool{}
	require.NoError(t, eachThread(func(thread int) error {
		attr, err := unix.SchedGetAttr(thread, 0)
		if err == nil {
			values[attr.Nice] = true
		}
		return err
	}))
	return values
}

func TestHurryRaisesEveryThreadAndThenGivesWay(t *testing.T) {
	usual, err := unix.SchedGetAttr(os.Getpid(), 0)
	require.NoError(t, err)
	if unix.SchedSetAttr(os.Getpid(), &unix.SchedAttr{Nice: -20}, 0) != nil {
		t.Skip("this process may not raise its priority")
	}
	require.NoError(t, unix.SchedSetAttr(os.Getpid(), usual, 0))

	var during map[int32]bool
	hurry(func() { during = niceValues(t) })
	require.Equal(t, map[int32]bool{-20: true}, during)
	require.Equal(t, map[int32]bool{usual.Nice: true}, niceValues(t))
}

func TestHurryKeepsWhatTheOperatorGaveAThread(t *testing.T) {
	for _, given := range []unix.SchedAttr{{Policy: unix.SCHED_BATCH, Nice: 19}, {Policy: unix.SCHED_NORMAL, Nice: 19}} {
		t.Run("", func(t *testing.T) {
			runtime.LockOSThread() // for good, so that the thread ends with the test
			require.NoError(t, unix.SchedSetAttr(0, &given, 0))
			hurry(func() {})
			got, err := unix.SchedGetAttr(0, 0)
			require.NoError(t, err)
			require.Equal(t, []any{given.Policy, given.Nice}, []any{got.Policy, got.Nice})
		})
	}
}
