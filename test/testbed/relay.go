package testbed

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"mapbr/test/netlab"
)

// A Relay is a running "mapbr run", which is killed when the test ends.
type Relay struct {
	*netlab.Process
	Dir, ConfigPath, Socket string
	t                       testing.TB
}

// NewRelay writes a relay's configuration as StartRelay does, and leaves it to the caller to set Process.
func NewRelay(t testing.TB, config string) *Relay {
	t.Helper()
	dir := Dir(t)
	r := &Relay{Dir: dir, Socket: filepath.Join(dir, "mapbr.sock"), t: t}
	r.WriteConfig(config)
	return r
}

// StartRelay runs a relay in the namespace, and returns once it relays. The
// configuration must have no [mgmt] table; keys for it may stand at the very top.
func StartRelay(t testing.TB, n *netlab.Namespace, config string) *Relay {
	t.Helper()
	r := NewRelay(t, config)
	r.Process = n.Start(Program(t, "mapbr"), "run", "--config", r.ConfigPath)
	netlab.Wait(t, "the relay to start", func() bool {
		if r.Exited() {
			t.Fatalf("the relay did not start:\n%s", r.Output())
		}
		return strings.Contains(r.Output(), "relaying")
	})
	return r
}

// WriteConfig replaces the relay's configuration file.
func (r *Relay) WriteConfig(config string) {
	r.t.Helper()
	r.ConfigPath = WriteFile(r.t, r.Dir, "mapbr.toml", fmt.Sprintf("[mgmt]\nsocket = %q\n%s", r.Socket, config))
}

// Brctl runs brctl against the relay.
func (r *Relay) Brctl(args ...string) Result {
	r.t.Helper()
	return Run(r.t, "brctl", append([]string{"--socket", r.Socket}, args...)...)
}
