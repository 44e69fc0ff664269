package update

import (
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/rs/zerolog"
	"github.com/stretchr/testify/require"

	"mapbr/config"
	"mapbr/internal/control/history"
)

const lwDomain = `
[[domain]]
name = "lw"
mode = "lw4o6"
br_address = "2001:db8:ffff::1"
mtu = 1500
bindings_file = "bindings.csv"
`

// A rig is a manager with its files. It has no relay.
type rig struct {
	*Manager
	t                testing.TB
	dir, path, state string
	refuseApply      error
}

// newRig starts on a file that binds the hosts of 198.51.100.0/24 to the CEs of the same number.
func newRig(t testing.TB, settings string, hosts ...int) *rig {
	r := &rig{t: t, dir: t.TempDir()}
	r.path, r.state = filepath.Join(r.dir, "mapbr.toml"), filepath.Join(r.dir, "state")
	r.writeConfig(settings + lwDomain)
	pairs := map[int]int{}
	for _, host := range hosts {
		pairs[host] = host
	}
	r.writeBindings(pairs)
	require.NoError(t, r.start(false))
	t.Cleanup(func() { r.Close(nil) })
	return r
}

func (r *rig) write(name, text string) {
	require.NoError(r.t, os.WriteFile(filepath.Join(r.dir, name), []byte(text), 0o644))
}

func (r *rig) writeConfig(text string) { r.write("mapbr.toml", "[mgmt]\nstate = 'state'\n"+text) }

func (r *rig) writeBindings(ceOfHost map[int]int) {
	var text strings.Builder
	text.WriteString("ipv4,ipv6\n")
	for host, ce := range ceOfHost {
		e := entry(host, ce)
		fmt.Fprintf(&text, "%s,%s\n", e.IPv4, e.IPv6)
	}
	r.write("bindings.csv", text.String())
}

func entry(host, ce int) BindingEntry {
	e := BindingEntry{IPv4: fmt.Sprint("198.51.100.", host)}
	if ce > 0 {
		e.IPv6 = fmt.Sprintf("2001:db8:b4::%x", ce)
	}
	return e
}

func (r *rig) open(fallback bool) (*Manager, error) {
	file, refusal := config.Load(r.path, config.Options{})
	return Open(Options{Path: r.path, File: file, Refusal: refusal, Fallback: fallback, Log: zerolog.Nop()})
}

func (r *rig) start(fallback bool) error {
	m, err := r.open(fallback)
	if err == nil {
		r.Manager = m
		m.backlog.patience, m.maintainEvery = time.Hour, time.Hour // no timer may cut in on a slow machine
		m.Start(func(*config.Config) error { return r.refuseApply })
	}
	return err
}

func (r *rig) restart() {
	r.t.Helper()
	r.Close(nil)
	require.NoError(r.t, r.start(false))
}

// crash ends the manager without what a clean stop does, and starts another.
func (r *rig) crash(fallback bool) {
	r.t.Helper()
	r.Close(os.ErrProcessDone)
	require.NoError(r.t, r.start(fallback))
}

func quiet(string) {}

func (r *rig) reload(request Reload) (Outcome, error) {
	file, err := config.Load(r.path, config.Options{})
	require.NoError(r.t, err)
	request.Progress = quiet
	return r.Reload(file, request)
}

func (r *rig) mustReload() Outcome {
	r.t.Helper()
	o, err := r.reload(Reload{})
	require.NoError(r.t, err)
	return o
}

func (r *rig) rollback(request Rollback) Outcome {
	r.t.Helper()
	request.Progress = quiet
	o, err := r.Rollback(request)
	require.NoError(r.t, err)
	return o
}

func (r *rig) request(request BindingsRequest) (Outcome, error) {
	edit, err := Parse(&request)
	if err != nil {
		return Outcome{}, err
	}
	return r.Bindings(edit, "a test")
}

func (r *rig) tryBind(host, ce int) error {
	_, err := r.request(BindingsRequest{Add: []BindingEntry{entry(host, ce)}, Replace: true})
	return err
}

func (r *rig) bind(host, ce int) {
	r.t.Helper()
	require.NoError(r.t, r.tryBind(host, ce))
}

func (r *rig) unbind(host int) {
	r.t.Helper()
	_, err := r.request(BindingsRequest{Remove: []BindingEntry{entry(host, 0)}})
	require.NoError(r.t, err)
}

func ceNumber(a netip.Addr) int { return int(a.As16()[14])<<8 | int(a.As16()[15]) }

func bindingsOf(c *config.Config) map[int]int {
	found := map[int]int{}
	for s := range c.Table.Bindings() {
		found[int(s.IPv4.Addr().As4()[3])] = ceNumber(s.IPv6Address)
	}
	return found
}

// requireBound checks the table in force, and that the hash which was kept up is that table's.
func (r *rig) requireBound(ceOfHost map[int]int) {
	r.t.Helper()
	require.Equal(r.t, ceOfHost, bindingsOf(r.Config()))
	require.Equal(r.t, history.HashOf(r.Config().Table).String(), r.Status().Hash)
}

func (r *rig) history() *history.Store {
	store, err := r.Store()
	require.NoError(r.t, err)
	return store
}
