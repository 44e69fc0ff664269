package mgmt_test

import (
	"bufio"
	"context"
	"io"
	"net"
	"net/http"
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
	"mapbr/test/testbed"
)

const withFiles = testbed.Ports + `
[[domain]]
br_address = "2001:db8:ffff::1"
mtu = 1500
rules_file = "rules.csv"
bindings_file = "bindings.csv"
`

func (r *rig) writeFiles() {
	testbed.WriteFile(r.t, r.dir, "rules.csv", "ipv6_prefix,ipv4_prefix,ea_length\n2001:db8::/40,192.0.2.0/24,16\n")
	testbed.WriteFile(r.t, r.dir, "bindings.csv", "ipv4,ipv6\n198.51.100.1,2001:db8:100::1\n")
	r.configure(withFiles)
}

func TestAFileThatDoesNotAnswerBlocksNoLaterReload(t *testing.T) {
	t.Parallel()
	pipe := func(t *testing.T, path string) {
		require.NoError(t, os.Remove(path))
		require.NoError(t, syscall.Mkfifo(path, 0o600))
	}
	silentWriter := func(t *testing.T, path string) {
		pipe(t, path)
		f, err := os.OpenFile(path, os.O_RDWR, 0)
		require.NoError(t, err)
		t.Cleanup(func() { f.Close() })
	}
	hung := func(t *testing.T, path string) { testbed.Hang(t, path) }
	for _, c := range []struct {
		name, file string
		spoil      func(t *testing.T, path string)
		want       string
	}{
		{"pipe", "mapbr.toml", pipe, "mapbr.toml: cannot be read: no answer for 3s from this pipe"},
		{"silent writer", "mapbr.toml", silentWriter, "mapbr.toml: cannot be read: no answer for 3s from this pipe"},
		{"hung", "mapbr.toml", hung, "mapbr.toml: cannot be read: no answer for 3s from its file system"},
		{"hung rules", "rules.csv", hung, "rules.csv: no answer for 3s from its file system"},
		{"hung bindings", "bindings.csv", hung, "bindings.csv: no answer for 3s from its file system"},
		{"pipe of bindings", "bindings.csv", pipe, "bindings.csv: it is not a regular file"},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			r := newRig(t, home).start()
			r.writeFiles()
			path := filepath.Join(r.dir, c.file)
			c.spoil(t, path)
			_, err := r.client.Reload(t.Context(), false)
			require.ErrorContains(t, err, c.want)

			require.NoError(t, os.Remove(path))
			r.writeFiles()
			result, err := r.client.Reload(t.Context(), false)
			require.NoError(t, err)
			assert.True(t, result.Applied)
		})
	}
}

// The stuck clients have announced a body that they never send, or have stopped reading.
func TestStuckClientsKeepNobodyOut(t *testing.T) {
	const scrape = "GET /metrics HTTP/1.1\r\nHost: mapbr\r\n"
	for name, text := range map[string]string{"sending": scrape + "Content-Length: 1\r\n\r\n", "reading": strings.Repeat(scrape+"\r\n", 50)} {
		t.Run(name, func(t *testing.T) {
			r := startWithMetrics(t, home)
			addresses := []net.Addr{&net.UnixAddr{Net: "unix", Name: r.socket}}
			if name == "sending" { // A TCP connection would buffer thousands of pages.
				addresses = append(addresses, r.server.MetricsAddr())
			}
			for _, address := range addresses {
				for range mgmt.MaxConnections + 10 {
					conn, err := net.Dial(address.Network(), address.String())
					require.NoError(t, err)
					t.Cleanup(func() { conn.Close() })
					_, err = io.WriteString(conn, text)
					require.NoError(t, err)
					if name == "reading" {
						_, err = conn.Read(make([]byte, 1))
						require.NoError(t, err)
					}
				}
				status, page := request(t, address, "GET", "/metrics", "")
				assert.Equal(t, http.StatusOK, status, page)
			}
			routes, err := r.client.SetDrained(t.Context(), true)
			require.NoError(t, err)
			assert.True(t, routes.Drained)
		})
	}
}

func TestSilentClientsDoNotEndACapture(t *testing.T) {
	r := newRig(t, home).start()
	capture := bufio.NewReader(r.connect("GET /v1/capture?count=1 HTTP/1.1\r\nHost: mapbr\r\n\r\n"))
	answer, err := http.ReadResponse(capture, nil)
	require.NoError(t, err)
	defer answer.Body.Close()
	for range 2 * mgmt.MaxConnections {
		r.connect("")
	}
	r.status() // The server has accepted all that came before.
	r.Receive(frame, 1, "drop_ecn")
	events, err := io.ReadAll(answer.Body)
	require.NoError(t, err)
	assert.Contains(t, string(events), `"reason":"count"`)
}

func (r *rig) awaitSocket() {
	r.t.Helper()
	netlab.Wait(r.t, "the socket to answer", func() bool {
		ctx, cancel := context.WithTimeout(r.t.Context(), time.Second)
		defer cancel()
		_, err := r.client.Status(ctx)
		return err == nil
	})
}

func TestADeletedSocketComesBack(t *testing.T) {
	t.Parallel()
	r := newRig(t, home).start()
	for repairs, path := range []string{r.socket, filepath.Dir(r.socket)} {
		r.status()
		require.NoError(t, os.Rename(path, filepath.Join(t.TempDir(), "removed")))
		r.awaitSocket()
		_, page := r.request("GET", "/metrics", "")
		assert.Contains(t, page, `mapbr_repairs_total{kind="socket"} `+string(rune('1'+repairs)))
	}
	info, err := os.Stat(r.socket)
	require.NoError(t, err)
	assert.Equal(t, os.ModeSocket|0o660, info.Mode())
	assert.FileExists(t, r.socket+".lock")
	assert.Contains(t, r.logged(), "repaired")

	require.NoError(t, r.stop())
	assert.NoFileExists(t, r.socket)
}

func TestAFileInTheSocketsPlaceIsLeftAlone(t *testing.T) {
	t.Parallel()
	r := newRig(t, home).start()
	require.NoError(t, os.Rename(testbed.WriteFile(t, r.dir, "other", "precious"), r.socket))
	netlab.Wait(t, "the complaint", func() bool { return strings.Contains(r.logged(), "is not a socket") })
	require.NoError(t, r.stop())
	assert.FileExists(t, r.socket)
}

func TestADrainDoesNotWaitForTheDisk(t *testing.T) {
	t.Parallel()
	r := newRig(t, "state = 'state'\n"+home).start()
	require.False(t, r.status().Routes.Drained)
	state := filepath.Join(r.dir, "state")
	release := testbed.Hang(t, testbed.WriteFile(t, state, "drained", ""))
	ctx, cancel := context.WithTimeout(t.Context(), netlab.Patience)
	defer cancel()
	routes, err := r.client.SetDrained(ctx, true)
	require.NoError(t, err)
	assert.True(t, routes.Drained)
	assert.Contains(t, r.logged(), "no answer for 3s from the state directory")
	_, err = r.client.KeepDrained(ctx)
	require.ErrorContains(t, err, "the relay is drained, but the drain may not outlast a restart")
	assert.False(t, r.status().Routes.DrainKept)

	// The late writes do not undo what came after them.
	release()
	_, err = r.client.SetDrained(ctx, false)
	require.NoError(t, err)
	assert.NoFileExists(t, filepath.Join(state, "drained"))
	assert.NoFileExists(t, filepath.Join(state, "drained-keep"))
}

func TestADrainCannotBeKeptWithoutAStateDirectory(t *testing.T) {
	r := newRig(t, home).start()
	_, err := r.client.KeepDrained(t.Context())
	require.ErrorContains(t, err, "a drain cannot be kept")
	assert.False(t, r.status().Routes.Drained)
}
