package test

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"mapbr/test/netlab"
	"mapbr/test/testbed"
)

// oddName has what means something to a format string, a shell, JSON, Kea or Prometheus.
const oddName = `%d $(id) "},\n # /* <?include "x"?> 東京`

func oddlyNamed(config string) string {
	return strings.NewReplacer(`"home"`, "'"+oddName+"'", `"access"`, "'"+oddName+"'").Replace(config)
}

func TestNamesStayTextInARelay(t *testing.T) {
	n := netlab.New(t, "relay")
	relay := testbed.StartRelay(t, n, oddlyNamed(idleRelay))
	for _, command := range []string{"status", "stats"} {
		require.Contains(t, relay.Brctl(command).Stdout, oddName)
	}
	metrics := scrape(t, n)
	require.Contains(t, metrics, fmt.Sprintf("\nmapbr_domain_subscribers{domain=%q} 65536\n", oddName))
	require.Contains(t, metrics, fmt.Sprintf("\nmapbr_port_link_up{port=%q} 1\n", oddName))
}

func TestNamesStayTextForKea(t *testing.T) {
	dir := t.TempDir()
	encoded := testbed.Run(t, "brctl", "dhcp", "encode", "--format", "kea", "--config", testbed.WriteFile(t, dir, "mapbr.toml", oddlyNamed(testbed.Home)))
	var members struct {
		Options []struct {
			Context struct{ Domain string } `json:"user-context"`
		} `json:"option-data"`
	}
	require.NoError(t, json.Unmarshal([]byte(encoded.Stdout), &members), encoded.Stderr)
	require.Equal(t, oddName, members.Options[0].Context.Domain)

	// On Debian only root has sbin in its PATH, and AppArmor lets Kea read no temporary file.
	t.Setenv("PATH", os.Getenv("PATH")+":/usr/sbin")
	kea := exec.Command("kea-dhcp6", "-t", "/dev/stdin")
	kea.Stdin = strings.NewReader(fmt.Sprintf(`{"Dhcp6": %s}`, encoded.Stdout))
	kea.Env = []string{"KEA_LOCKFILE_DIR=none"}
	checked := testbed.RunCommand(t, kea)
	require.Zero(t, checked.Status, checked.Stdout+checked.Stderr)
}
