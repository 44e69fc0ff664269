package lab

import (
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"mapbr/config"
	"mapbr/test/netlab"
)

// A Scenario is one way to serve the homes.
type Scenario struct {
	Mode, Dialect string
	Mesh          bool
	Lifetime      time.Duration // of the leases; default an hour
}

func (s Scenario) String() string {
	return fmt.Sprintf("%s by %s, %s", s.Mode, s.Dialect, s.topology())
}

func (s Scenario) topology() string {
	if s.Mesh {
		return "mesh"
	}
	return "hub and spoke"
}

// Provision writes the relay's configuration, derives Kea's from it, and waits
// until both CEs serve. Programs that run already are reloaded.
func (l *Lab) Provision(s Scenario) {
	l.t.Helper()
	path := l.write("mapbr.toml", l.relayConfig(s))
	c, err := config.Load(path, config.Options{})
	l.must(err)
	if l.relay == nil {
		l.relay = l.Relay.Start(l.Program("mapbr"), "run", "--config", path)
		Await(l.t, l.relay, 0, "relaying")
	} else {
		l.Brctl("reload")
	}
	l.StartKea(s)

	for _, h := range l.Homes {
		subscribers, err := c.Table.ByIPv6(netip.MustParsePrefix(h.Prefix))
		l.must(err)
		h.Ports = subscribers[0].Ports.Ranges()
		path, skip := l.write(h.name+".toml", h.config(s)), 0
		if h.Mapce == nil {
			h.Mapce = h.CE.Start(l.Program("mapce"), "run", "--verbose", "--config", path)
		} else {
			skip = len(h.Mapce.Output())
			h.Mapce.Signal(syscall.SIGHUP)
		}
		relay := "2001:db8:ffff::1"
		if s.Mode == "map-t" {
			relay = RelayPrefix
		}
		Await(l.t, h.Mapce, skip, fmt.Sprintf("first %d-%d), from %v through %s, %s", h.Ports[0][0], h.Ports[0][1], subscribers[0].IPv6Address, relay, s.topology()))
	}
}

// Brctl runs brctl against the relay, and returns its standard output.
func (l *Lab) Brctl(args ...string) []byte {
	l.t.Helper()
	var complaint strings.Builder
	cmd := exec.Command(l.Program("brctl"), append([]string{"--socket", l.Path("mapbr.sock")}, args...)...)
	cmd.Stderr = &complaint
	out, err := cmd.Output()
	if err != nil {
		l.t.Fatalf("%v: %v\n%s", cmd, err, &complaint)
	}
	return out
}

func (l *Lab) relayConfig(s Scenario) string {
	text := fmt.Sprintf(`[dpdk]
hugepages = "off"

[mgmt]
socket = "mapbr.sock"

[icmp]
source = "198.51.100.254"

[[port]]
name = "internet"
device = "net_af_packet0,iface=internet"
ipv4 = { gateway_mac = %q }

[[port]]
name = "access"
device = "net_af_packet1,iface=access"
ipv6 = { gateway_mac = %q }

[[domain]]
name = "home"
mode = %q
mtu = 1500
`, gatewayMAC(4), gatewayMAC(6), s.Mode)
	if s.Mode == "map-t" {
		text += fmt.Sprintf("dmr_prefix = %q\n", RelayPrefix)
	} else {
		text += "br_address = \"2001:db8:ffff::1\"\n"
	}
	if s.Mode != "lw4o6" {
		return text + fmt.Sprintf(`
[[domain.rule]]
ipv6_prefix = "2001:db8::/40"
ipv4_prefix = "192.0.2.0/24"
ea_length = 16
forwarding = %t
`, s.Mesh)
	}
	for i, h := range l.Homes {
		text += fmt.Sprintf("\n[[domain.binding]]\nipv4 = %q\npsid = %d\npsid_length = 6\nipv6 = %q\n", SharedAddress, i+1, h.boundAddress())
	}
	return text
}

func (h *Home) boundAddress() string { return strings.TrimSuffix(h.Prefix, "/56") + "b4" }

func (h *Home) config(s Scenario) string {
	// The other dialects say themselves whether to mesh.
	text := fmt.Sprintf("mtu = 1500\nmesh = %t\n\n[dhcp]\ninterface = \"wan\"\nduid = %q\n\n[[lan]]\ninterface = \"lan\"\n", s.Mesh || s.Mode != "4rd", h.duid)
	for _, protocol := range []string{"tcp", "udp"} {
		text += fmt.Sprintf("\n[[forward]]\nprotocol = %q\nport = %d\nto = \"%s:%s\"\n", protocol, h.Ports[0][0], LANHost, EchoPort)
	}
	return text
}

// keaAtHome runs Kea with the only paths that Debian's AppArmor profile allows it.
// The mounts are its own, since ip netns exec makes a mount namespace.
const keaAtHome = `mount --no-mtab --bind "$0" /etc/kea
mount --no-mtab -t tmpfs tmpfs /run
mkdir -p /run/kea /run/lock/kea
KEA_PIDFILE_DIR=/run/kea KEA_LOCKFILE_DIR=/run/lock/kea exec kea-dhcp6 -c /etc/kea/kea-dhcp6.conf`

// StartKea starts Kea afresh, with what brctl makes of the relay's configuration.
func (l *Lab) StartKea(s Scenario) {
	l.t.Helper()
	l.StopKea()
	type object = map[string]any
	clients, reservations := "ipv6,duid\n", []object{}
	for _, h := range l.Homes {
		clients += h.boundAddress() + "," + h.duid + "\n"
		if s.Mode != "lw4o6" { // whose reservations come from brctl
			reservations = append(reservations, object{"duid": h.duid, "prefixes": []string{h.Prefix}})
		}
	}
	lifetime := int(cmp.Or(s.Lifetime, time.Hour).Seconds())
	dhcp6 := object{
		"valid-lifetime": lifetime, "preferred-lifetime": lifetime,
		"renew-timer": lifetime / 3, "rebind-timer": lifetime * 2 / 3,
		"subnet6": []object{{"id": 1, "subnet": "2001:db8:aaaa::/64", "interface": "homes", "reservations": reservations}},
	}
	members := l.Brctl("dhcp", "encode", "--config", l.Path("mapbr.toml"), "--dialect", s.Dialect, "--clients", l.write("clients.csv", clients))
	l.must(json.Unmarshal(members, &dhcp6))
	l.kea = RunKea(l.t, l.Access, l.Dir, dhcp6, "homes")
}

// RunKea starts Kea on some interfaces, with no leases, and waits until it serves. dhcp6 has the
// other members of its configuration, which is written to dir.
func RunKea(t netlab.T, n *netlab.Namespace, dir string, dhcp6 map[string]any, interfaces ...string) *netlab.Process {
	t.Helper()
	type object = map[string]any
	all := object{
		"interfaces-config": object{"interfaces": interfaces},
		"lease-database":    object{"type": "memfile", "persist": false},
		"server-id":         object{"type": "EN", "enterprise-id": 32473, "identifier": "01", "persist": false},
	}
	maps.Copy(all, dhcp6)
	text, err := json.MarshalIndent(object{"Dhcp6": all}, "", "  ")
	if err == nil {
		err = os.WriteFile(filepath.Join(dir, "kea-dhcp6.conf"), text, 0o644)
	}
	if err != nil {
		t.Fatalf("%v", err)
	}
	for _, name := range interfaces {
		netlab.Wait(t, "Kea's interface", func() bool {
			return strings.Contains(n.Run("ip", "-6", "address", "show", "dev", name, "scope", "link", "-tentative"), "state UP")
		})
	}
	kea := n.Start("sh", "-ec", keaAtHome, dir)
	Await(t, kea, 0, "DHCP6_STARTED")
	return kea
}

// StopKea stops Kea, if it runs.
func (l *Lab) StopKea() {
	if l.kea != nil {
		l.kea.Kill()
		l.kea = nil
	}
}
