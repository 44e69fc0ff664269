package mgmt_test

import (
	"io"
	"net"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"mapbr/mgmt"
	"mapbr/test/netlab"
)

func TestOnlyOwnerAndGroupMayConnect(t *testing.T) {
	for _, umask := range []int{0, 0o077} {
		r := newRig(t, home)
		usual := syscall.Umask(umask)
		r.start()
		syscall.Umask(usual)
		info, err := os.Stat(r.socket)
		require.NoError(t, err)
		assert.Equal(t, os.ModeSocket|0o660, info.Mode())
	}
}

func (r *rig) occupySocket() *net.UnixListener {
	require.NoError(r.t, os.Mkdir(filepath.Dir(r.socket), 0o755))
	listener, err := net.ListenUnix("unix", &net.UnixAddr{Name: r.socket})
	require.NoError(r.t, err)
	r.t.Cleanup(func() { listener.Close() })
	return listener
}

func TestStaleSocketIsReplaced(t *testing.T) {
	r := newRig(t, home)
	stale := r.occupySocket()
	stale.SetUnlinkOnClose(false)
	require.NoError(t, stale.Close())
	_, err := r.client.Status(t.Context())
	assert.ErrorContains(t, err, "no relay is running on "+r.socket)

	assert.Len(t, r.start().status().Ports, 2)
}

func TestLiveSocketStopsASecondRelay(t *testing.T) {
	r := newRig(t, home).start()
	_, err := mgmt.Listen(r.Config())
	assert.ErrorContains(t, err, "mapbr.toml:2: mgmt.socket: cannot listen on "+r.socket+": another relay is running")
	assert.Len(t, r.status().Ports, 2, "the first is unharmed")

	require.NoError(t, r.stop())
	assert.NoFileExists(t, r.socket)
	assert.Len(t, r.start().status().Ports, 2, "the path is free again")
}

func TestOtherFilesAreLeftAlone(t *testing.T) {
	r := newRig(t, home)
	listener := r.occupySocket()
	_, err := mgmt.Listen(r.Config())
	assert.ErrorContains(t, err, "running on it")

	require.NoError(t, listener.Close())
	require.NoError(t, os.WriteFile(r.socket, []byte("precious"), 0o600))
	_, err = mgmt.Listen(r.Config())
	assert.ErrorContains(t, err, "is not a socket")
	assert.FileExists(t, r.socket)
}

func TestSocketPathTooLong(t *testing.T) {
	r := newRig(t, home)
	r.Config().Mgmt.Socket = filepath.Join(r.dir, strings.Repeat("x", 108))
	_, err := mgmt.Listen(r.Config())
	assert.ErrorContains(t, err, "longer than the 107 bytes")
}

func requireClosed(t *testing.T, conn net.Conn) {
	t.Helper()
	require.NoError(t, conn.SetReadDeadline(time.Now().Add(netlab.Patience)))
	_, err := io.Copy(io.Discard, conn)
	require.NotErrorIs(t, err, os.ErrDeadlineExceeded)
}

func TestSilentClientsKeepNobodyOut(t *testing.T) {
	r := newRig(t, home).start()
	first := r.connect("GET /v1/sta")
	for range 2 * mgmt.MaxConnections {
		r.connect("")
	}
	assert.Len(t, r.status().Ports, 2)
	requireClosed(t, first)
}

func TestSlowRequestIsCutOff(t *testing.T) {
	r := newRig(t, home).start(50 * time.Millisecond)
	requireClosed(t, r.connect(""))
}

func TestClientGivesUpOnASilentRelay(t *testing.T) {
	r := newRig(t, home)
	r.occupySocket()
	r.client.SetTimeout(50 * time.Millisecond)
	_, err := r.client.Status(t.Context())
	assert.ErrorContains(t, err, "the relay on "+r.socket+" has been silent")
}
