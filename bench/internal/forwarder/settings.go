package forwarder

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"os"
	"path/filepath"
	"strings"

	"mapbr/filter"
	"mapbr/internal/tool/workload"
	"mapbr/rules"
)

// These files lie in a relay's directory.
const (
	ConfigFile   = "mapbr.toml"
	SocketFile   = "mgmt.sock"
	bindingsFile = "bindings.csv"
)

// Settings are the part of mapbr's configuration that does not follow from the workload.
type Settings struct {
	CPUs      []int
	Hugepages bool
	Metrics   string // an address, or empty for none
	Device    func(port int) string
	Collector string // of sFlow, if the workload has that
}

// Write writes mapbr's configuration to a directory. Only one domain may have bindings.
func (s Settings) Write(dir string, load *workload.Workload) error {
	return errors.Join(
		writeFile(filepath.Join(dir, ConfigFile), func(w io.Writer) {
			s.write(w, dir, load.Links)
			for i := range load.Domains {
				writeDomain(w, &load.Domains[i])
			}
			if load.SFlowRate > 0 {
				fmt.Fprintf(w, "[sflow]\ncollector = %q\nrate = %d\n", s.Collector, load.SFlowRate)
			}
			for i := range load.Filters {
				writeFilter(w, &load.Filters[i])
			}
		}),
		writeFile(filepath.Join(dir, bindingsFile), func(w io.Writer) { writeBindings(w, load.Domains) }),
	)
}

func writeFile(path string, content func(io.Writer)) error {
	file, err := os.Create(path)
	if err != nil {
		return err
	}
	w := bufio.NewWriter(file)
	content(w)
	return errors.Join(w.Flush(), file.Close())
}

func (s Settings) write(w io.Writer, dir string, links []workload.Link) {
	hugepages := "off"
	if s.Hugepages {
		hugepages = "on"
	}
	fmt.Fprintf(w, "[dpdk]\ncpus = %s\nhugepages = %q\n", strings.ReplaceAll(fmt.Sprint(s.CPUs), " ", ", "), hugepages)
	fmt.Fprintf(w, "[mgmt]\nsocket = %q\n", filepath.Join(dir, SocketFile))
	if s.Metrics != "" {
		fmt.Fprintf(w, "metrics = %q\n", s.Metrics)
	}
	fmt.Fprintf(w, "[icmp]\nsource = %q\n", workload.ICMPSource)
	for port, link := range links {
		fmt.Fprintf(w, "[[port]]\ndevice = %q\nmac = %q\n", s.Device(port), link.Relay)
		fmt.Fprintf(w, "[port.%s]\ngateway_mac = %q\n", [...]string{"ipv4", "ipv6"}[port%2], link.Gateway)
		if link.VLAN != 0 {
			fmt.Fprintf(w, "vlan = %d\n", link.VLAN)
		}
	}
}

func writeDomain(w io.Writer, d *rules.Domain) {
	fmt.Fprintf(w, "[[domain]]\nname = %q\nmode = %q\nmtu = %d\nmss_clamp = %t\n", d.Name, d.Mode, d.MTU, d.MSSClamp)
	if d.Mode == rules.MapT {
		fmt.Fprintf(w, "dmr_prefix = %q\n", d.DMRPrefix)
	} else {
		fmt.Fprintf(w, "br_address = %q\n", d.BRAddress)
	}
	if len(d.Bindings) > 0 {
		fmt.Fprintf(w, "bindings_file = %q\n", bindingsFile)
	}
	if d.Zone != nil {
		z := d.Zone.Params()
		fmt.Fprintf(w, "local_prefix = %q\nfirewall = %t\nglobal = [{ prefix = %q }]\nformat = [{ code = %q, index_bits = %d }]\n",
			z.LocalPrefixes[0], z.Firewall, z.Globals[0].IP, z.Formats[0].Code, z.Formats[0].IndexBits)
	}
	for _, r := range d.Rules {
		fmt.Fprintf(w, "[[domain.rule]]\nipv6_prefix = %q\nipv4_prefix = %q\nea_length = %d\n", r.IPv6Prefix, r.IPv4Prefix, r.EALength)
		if d.Mode != rules.FourRD {
			fmt.Fprintf(w, "psid_offset = %d\n", r.PSIDOffset)
		}
	}
}

func writeFilter(w io.Writer, f *filter.Filter) {
	fmt.Fprintf(w, "[[filter]]\nname = %q\naction = %q\n", f.Name, f.Action)
	if f.Action == filter.Limit {
		fmt.Fprintf(w, "rate = %q\nburst = %q\n", f.Rate, f.Burst)
	}
	writeList(w, "direction", f.Direction)
	writeList(w, "protocol", f.Protocol)
	writeList(w, "remote", f.Remote)
	writeList(w, "remote_port", f.RemotePort)
	writeList(w, "subscriber", f.Subscriber)
	writeList(w, "subscriber_port", f.SubscriberPort)
}

func writeList[T any](w io.Writer, key string, list []T) {
	if list == nil {
		return
	}
	fmt.Fprintf(w, "%s = [\n", key)
	for _, item := range list {
		fmt.Fprintf(w, "%q,\n", fmt.Sprint(item))
	}
	fmt.Fprintln(w, "]")
}

func writeBindings(w io.Writer, domains []rules.Domain) {
	fmt.Fprintln(w, "ipv4,psid,psid_length,ipv6")
	for _, d := range domains {
		for _, b := range d.Bindings {
			fmt.Fprintf(w, "%s,%d,%d,%s\n", netip.AddrFrom4(b.IPv4), b.PSID, b.PSIDLength, netip.AddrFrom16(b.IPv6))
		}
	}
}
