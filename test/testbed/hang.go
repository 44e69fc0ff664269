package testbed

import (
	"os"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"
)

// Hang makes every open of the file wait, as on a file system that hangs, until release is
// called or the test ends. It takes a lease, which Linux breaks by itself after 45 seconds.
func Hang(t testing.TB, path string) (release func()) {
	t.Helper()
	f, err := os.Open(path)
	require.NoError(t, err)
	release = sync.OnceFunc(func() { f.Close() })
	t.Cleanup(release)
	_, err = unix.FcntlInt(f.Fd(), unix.F_SETLEASE, unix.F_WRLCK)
	require.NoError(t, err)
	return release
}
