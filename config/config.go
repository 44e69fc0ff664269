// Package config reads and checks a relay's configuration.
package config

import (
	"net"
	"net/netip"
	"time"

	"mapbr/filter"
	"mapbr/internal/format/tomlfile"
	"mapbr/rules"
)

// Config is a checked configuration, with defaults filled in.
type Config struct {
	Path       string
	DPDK       DPDK
	Reassembly Reassembly
	Anycast    Anycast
	ICMP       ICMP
	Mgmt       Mgmt
	Host       Host
	Reload     Reload
	History    History
	SFlow      SFlow
	Ports      []Port
	Table      *rules.Table // holds the domains too
	Filters    []filter.Filter
	Warnings   []Problem
	Text       []byte // the file as it was read

	lines tomlfile.Lines
}

// Problem returns an error that names the file and line of a key, for a fault
// that shows only when the relay starts. Keys are written like "dpdk.cpus" and
// "port[0].device". The message says what is wrong, then the remedy.
func (c *Config) Problem(key, format string, args ...any) error {
	return Problems{exportProblem(c.lines.Problem(c.Path, key, format, args...))}
}

// Hugepages says whether DPDK uses hugepages.
type Hugepages string

// The values of [dpdk] hugepages.
const (
	HugepagesAuto Hugepages = "auto"
	HugepagesOn   Hugepages = "on"
	HugepagesOff  Hugepages = "off"
)

// DPDK is the [dpdk] table.
type DPDK struct {
	CPUs      []int // empty: the last CPU
	Hugepages Hugepages
	EALArgs   []string
}

// Reassembly is the [reassembly] table.
type Reassembly struct {
	CPUs    []int
	Timeout time.Duration
	Memory  int // in bytes
}

// Anycast is the [anycast] table.
type Anycast struct {
	Index, Count int
	Table        int           // the kernel routing table for BIRD to read
	TableGiven   bool          // the file sets table, so routes are installed even if no port has a gateway
	Grace        time.Duration // how long the relay keeps forwarding after SIGTERM has withdrawn its routes
}

// ICMP is the [icmp] table.
type ICMP struct {
	Source              netip.Addr // the zero Addr if the file gives no source and no port has an IPv4 address
	Rate                int
	RejectToInternet    bool
	RejectToSubscribers bool
	RejectUntranslated  bool
}

// DefaultSocket is where a relay listens unless [mgmt] socket says otherwise.
const DefaultSocket = "/run/mapbr/mapbr.sock"

// Mgmt is the [mgmt] table.
type Mgmt struct {
	Socket  string
	Metrics string // empty: off
	State   string // the directory of the history; empty: none
}

// Host is the [host] table.
type Host struct {
	Allow []Service // what may reach the host besides ARP, ICMP, BGP and BFD

	GatewayTimeout time.Duration // how long a gateway may leave probes unanswered; zero: it is not probed
}

// A Service is a TCP or UDP port of the host, written "tcp/22".
type Service struct {
	Protocol uint8
	Port     uint16
}

// Port is one [[port]].
type Port struct {
	Name       string
	Device     string
	MTU        int
	MAC        net.HardwareAddr // nil: the device's
	IPv4, IPv6 *Side            // nil where the port does not serve that version
}

// Faces says whether a side leads to the Internet or to the subscribers.
type Faces string

// The values of a side's faces. By default IPv4 faces the Internet and IPv6 faces
// the domain. If a SAM domain needs an IP version the other way round too, it faces both.
const (
	FacesInternet Faces = "internet"
	FacesDomain   Faces = "domain"
	FacesBoth     Faces = "both"
)

// Side is a port's ipv4 or ipv6 table.
type Side struct {
	Address    netip.Prefix // needed with Gateway
	Gateway    netip.Addr
	GatewayMAC net.HardwareAddr
	VLAN       uint16 // 0: untagged
	Faces      Faces
}
