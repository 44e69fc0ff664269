package mgmt_test

import (
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"mapbr/test/netlab"
)

var renumbered = strings.Replace(home, "192.0.2.0/24", "198.51.100.0/24", 1)

func TestDryRunThenReload(t *testing.T) {
	r := newRig(t, home).start()
	running := r.Config()
	r.configure(renumbered)

	dry, err := r.client.Reload(t.Context(), true)
	require.NoError(t, err)
	assert.False(t, dry.Applied)
	assert.EqualValues(t, 65536, dry.Subscribers.Moved)
	assert.Same(t, running, r.Config())

	applied, err := r.client.Reload(t.Context(), false)
	require.NoError(t, err)
	assert.True(t, applied.Applied)
	assert.Equal(t, dry.Report, applied.Report)
	assert.Equal(t, "198.51.100.0/24", r.Config().Table.Domains()[0].Rules[0].IPv4Prefix.String())
	assert.EqualValues(t, 1, r.status().Config.Reloads)
}

func TestRefusedReloadChangesNothing(t *testing.T) {
	r := newRig(t, home).start()
	running := r.Config()
	refusals := map[string]string{
		renumbered + "colour = 1":                  `colour`,
		renumbered + "[dpdk]\ncpus = [0]":          `changing dpdk.cpus from unset to [0] takes a restart`,
		"metrics = '127.0.0.1:9464'" + home:        `changing mgmt.metrics`,
		strings.Replace(home, ":00.1", ":00.2", 1): `changing port "access" device from "0000:3b:00.1" to "0000:3b:00.2"`,
		"": `domain`,
	}
	for config, want := range refusals {
		r.configure(config)
		for _, dryRun := range []bool{true, false} {
			_, err := r.client.Reload(t.Context(), dryRun)
			assert.ErrorContains(t, err, "the old configuration keeps running")
			assert.ErrorContains(t, err, want)
		}
		assert.Contains(t, r.status().Config.LastError, want)
	}
	require.NoError(t, os.Remove(running.Path))
	status, answer := r.request("POST", "/v1/reload", "")
	assert.Equal(t, http.StatusUnprocessableEntity, status)
	assert.Contains(t, answer, "cannot be read")
	assert.Same(t, running, r.Config())
	assert.EqualValues(t, len(refusals)+1, r.status().Config.RefusedReloads, "dry runs do not count")

	r.configure(home)
	_, err := r.client.Reload(t.Context(), false)
	require.NoError(t, err)
	assert.Empty(t, r.status().Config.LastError)
}

func TestSignalReloadsAndLogs(t *testing.T) {
	r := newRig(t, home).start()
	r.configure(renumbered)
	r.Signals <- syscall.SIGHUP
	netlab.Wait(t, "the reload", func() bool { return strings.Contains(r.logged(), `"subscribers_moved":65536`) })
	assert.Contains(t, r.logged(), "ipv4_prefix from 192.0.2.0/24 to 198.51.100.0/24")

	r.configure(home + "colour = 1")
	r.Signals <- syscall.SIGHUP
	netlab.Wait(t, "the refusal", func() bool { return strings.Contains(r.logged(), "reload refused") })
	assert.Contains(t, r.logged(), "colour")
}

// slowFile makes the configuration a pipe, so that a reload lasts until finish.
func (r *rig) slowFile() (finish func()) {
	path := r.configure(renumbered)
	text, err := os.ReadFile(path)
	require.NoError(r.t, err)
	pipe := filepath.Join(r.dir, "pipe")
	require.NoError(r.t, syscall.Mkfifo(pipe, 0o600))
	require.NoError(r.t, os.Rename(pipe, path))
	return func() { require.NoError(r.t, os.WriteFile(path, text, 0o600)) }
}

func TestSlowReloadShowsProgressAndHoldsNobodyUp(t *testing.T) {
	r := newRig(t, home).start()
	finish := r.slowFile()
	result, err := r.client.ReloadWithProgress(t.Context(), false, func(step string) {
		if step == "reading "+r.Config().Path && finish != nil {
			assert.Zero(t, r.status().Config.Reloads)
			finish()
			finish = nil
		}
	})
	require.NoError(t, err)
	assert.True(t, result.Applied)
}

func TestNothingIsAppliedAfterTheServerHasStopped(t *testing.T) {
	r := newRig(t, home).start()
	running, finish := r.Config(), r.slowFile()
	_, err := r.client.ReloadWithProgress(t.Context(), false, func(step string) {
		if strings.HasPrefix(step, "reading") {
			require.NoError(t, r.stop())
		}
	})
	assert.ErrorContains(t, err, "broke off")
	finish()
	netlab.Wait(t, "the refusal", func() bool { return strings.Contains(r.logged(), "the relay is stopping") })
	assert.Same(t, running, r.Config())
}
