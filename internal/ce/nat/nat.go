// Package nat sets up the kernel's NAT44 on an interface, through nftables, so
// that it keeps to a port set and behaves as RFC 4787, 5382 and 5508 ask.
package nat

import (
	"bytes"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"os/exec"
	"reflect"
	"regexp"
	"slices"
	"strings"

	"github.com/vishvananda/netlink"
)

// Config is what the NAT translates to.
type Config struct {
	// Prefix starts with the outside address. Any others in it are routed as they are.
	Prefix   netip.Prefix
	Ports    [][2]uint16 // ranges, in ascending order
	Host     netip.Addr  // the address of this host that answers pings from outside
	Forwards []Forward

	// Shares replace all of the above on a host that has the outside addresses itself.
	Shares []Share
}

// A Forward ties an outside port to an inside endpoint, and lets anyone in.
type Forward struct {
	Protocol string // "tcp" or "udp"
	Port     uint16
	To       netip.AddrPort
}

// A NAT owns the nftables table of one interface.
type NAT struct {
	table   string
	index   int
	current *Config

	// These describe the table as it was loaded, and the ruleset when it was last found so.
	fingerprint string
	timeouts    tcpTimeouts
	generation  uint64

	drops, earlierDrops map[string]uint64 // of this table, and of those that it has replaced
	earlierClashes      uint64
}

const tablePrefix = "mapce-"

// ValidName reports whether an interface's name can be part of a table's.
var ValidName = regexp.MustCompile(`^[A-Za-z][A-Za-z0-9_-]{0,14}$`).MatchString

// New returns the NAT of a new interface, after RemoveStale.
func New(name string, index int) (*NAT, error) {
	if err := RemoveStale(name); err != nil {
		return nil, err
	}
	return &NAT{
		table: tablePrefix + name, index: index,
		drops: map[string]uint64{}, earlierDrops: map[string]uint64{}, earlierClashes: conntrackClashes(),
	}, nil
}

// RemoveStale removes the tables that a crash has left: the one of this interface, and those
// whose interface is gone.
func RemoveStale(name string) error {
	if !ValidName(name) {
		return fmt.Errorf("%q cannot name an nftables table", name)
	}
	tables, err := nft("list tables ip")
	if err != nil {
		return err
	}
	for line := range strings.Lines(tables) {
		owner, ours := strings.CutPrefix(strings.TrimSpace(line), "table ip "+tablePrefix)
		if !ours || !ValidName(owner) {
			continue
		}
		if _, gone := net.InterfaceByName(owner); gone != nil || owner == name {
			if err := removeStale(tablePrefix + owner); err != nil {
				return err
			}
		}
	}
	return nil
}

var outsideAddress = regexp.MustCompile(`ip daddr ([0-9.]+) (?:counter name \S+ )?drop`)

// removeStale removes a table of an earlier run, and the connections that it translated.
func removeStale(table string) error {
	chain, _ := nft("list chain ip " + table + " inbound") // a table of Shares has none
	if err := deleteTable(table); err != nil {
		return err
	}
	if m := outsideAddress.FindStringSubmatch(chain); m != nil {
		return forgetConnections(net.ParseIP(m[1]))
	}
	return nil
}

// Set replaces the NAT in one step, or removes it if c is nil. Mappings survive if nothing
// has changed. Connections survive if the address and ports have not.
func (n *NAT) Set(c *Config) error {
	old := n.current
	if reflect.DeepEqual(c, old) {
		return nil
	}
	if err := n.load(c); err != nil {
		return err
	}
	n.current = c
	if old == nil || old.Shares != nil || c != nil && c.Prefix == old.Prefix && slices.Equal(c.Ports, old.Ports) {
		return nil
	}
	return forgetConnections(old.Prefix.Addr().AsSlice())
}

// Keep loads the table again if someone has removed or changed it, as reloading a firewall
// often does, or has changed the timeouts that it copies. It reports whether it had to.
func (n *NAT) Keep() (changed bool, err error) {
	if n.current == nil {
		return false, nil
	}
	n.readCounters() // a flush would take them along
	if intact, err := n.isIntact(); err != nil || intact {
		return false, err
	}
	if err := n.load(n.current); err != nil {
		return false, err
	}
	return true, n.forgetUntranslated()
}

func (n *NAT) isIntact() (bool, error) {
	if n.current.Shares == nil && !maps.Equal(n.timeouts, hostTimeouts()) {
		return false, nil
	}
	now, err := generation()
	if err != nil || now == n.generation {
		return true, err
	}
	found, err := fingerprint(n.table)
	if err != nil || found == "" || found != n.fingerprint {
		return false, err
	}
	n.generation = now
	return true, nil
}

func (n *NAT) load(c *Config) error {
	n.readCounters()
	timeouts := hostTimeouts()
	if err := n.replaceTable(c, timeouts); err != nil {
		return err
	}
	n.timeouts = timeouts
	n.carryCounters()
	n.fingerprint, _ = fingerprint(n.table) // without one, Keep loads the table again
	return nil
}

func (n *NAT) replaceTable(c *Config, timeouts tcpTimeouts) error {
	if c == nil {
		return deleteTable(n.table)
	}
	err := n.runScript(c, timeouts, true)
	if err != nil && n.runScript(c, timeouts, false) == nil { // the kernel may lack CONFIG_NF_CONNTRACK_TIMEOUT
		return nil
	}
	return err
}

func (n *NAT) runScript(c *Config, timeouts tcpTimeouts, timeoutPolicies bool) error {
	script, err := n.render(c, timeouts, timeoutPolicies)
	if err == nil {
		_, err = nft(script)
	}
	return err
}

// deleteTable declares the table first, since someone may have flushed the ruleset.
func deleteTable(name string) error {
	_, err := nft(fmt.Sprintf("table ip %s\ndelete table ip %[1]s", name))
	return err
}

func nft(script string) (string, error) {
	cmd := exec.Command("nft", "-f", "-")
	var complaint bytes.Buffer
	cmd.Stdin, cmd.Stderr = strings.NewReader(script+"\n"), &complaint
	out, err := cmd.Output()
	if err != nil {
		return "", fmt.Errorf("running nft, from the nftables package: %w: %.2000s", err, bytes.TrimSpace(complaint.Bytes()))
	}
	return string(out), nil
}

// forgetConnections keeps conntrack from translating to an address that is gone.
func forgetConnections(outside net.IP) error {
	if _, err := netlink.ConntrackDeleteFilters(netlink.ConntrackTable, netlink.FAMILY_V4, translatedTo(outside)); err != nil {
		return fmt.Errorf("removing the connections of %v: %w", outside, err)
	}
	return nil
}

type translatedTo net.IP

func (outside translatedTo) MatchConntrackFlow(f *netlink.ConntrackFlow) bool {
	return f.Reverse.DstIP.Equal(net.IP(outside)) || f.Forward.DstIP.Equal(net.IP(outside))
}

// forgetUntranslated removes the connections into the interface that began while the table
// was gone. Conntrack would leave them untranslated for as long as their senders keep trying.
func (n *NAT) forgetUntranslated() error {
	if n.current.Shares != nil { // most of the host's connections need no translation
		return nil
	}
	if _, err := netlink.ConntrackDeleteFilters(netlink.ConntrackTable, netlink.FAMILY_V4, untranslated{n}); err != nil {
		return fmt.Errorf("removing untranslated connections: %w", err)
	}
	return nil
}

type untranslated struct{ *NAT }

func (u untranslated) MatchConntrackFlow(f *netlink.ConntrackFlow) bool {
	source, _ := netip.AddrFromSlice(f.Forward.SrcIP.To4())
	if !f.Forward.SrcIP.Equal(f.Reverse.DstIP) || !f.Forward.DstIP.Equal(f.Reverse.SrcIP) || u.current.Prefix.Contains(source) {
		return false
	}
	routes, _ := netlink.RouteGet(f.Forward.DstIP) // an error means that there is no route
	return len(routes) > 0 && routes[0].LinkIndex == u.index
}
