package forwarder

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"time"

	"mapbr/internal/tool/workload"
	"mapbr/packet"
	"mapbr/rules"
)

// VPPProgram returns the path of VPP under the prefix that it is installed in.
func VPPProgram(prefix string) string { return filepath.Join(prefix, "bin", "vpp") }

// VPP starts VPP's MAP plugin on a workload of one domain.
func VPP(ctx context.Context, m Machine, prefix string, load *workload.Workload) (*Process, error) {
	d := &load.Domains[0]
	return launch(func(p *Process) error {
		segment := "/dev/shm/" + filepath.Base(p.dir)
		p.shared = []string{segment + "-global_vm", segment + "-vpe-api"}
		if err := errors.Join(
			writeFile(p.path("startup.conf"), func(w io.Writer) { p.writeVPPSettings(w, m) }),
			writeFile(p.path("commands"), func(w io.Writer) { writeVPPDomain(w, d); p.writeVPPPorts(w, d.Mode, load.Links) }),
		); err != nil {
			return err
		}
		// VPP's main thread may share the generator's CPU. At normal priority it would delay the
		// generator, and so starve VPP's worker.
		p.idleMain = true
		if err := p.start(ctx, m, p.listens(p.path("cli.sock")), VPPProgram(prefix), "-c", p.path("startup.conf")); err != nil {
			return err
		}
		return p.configureVPP(len(load.Links))
	})
}

func (p *Process) listens(socket string) func() bool {
	return func() bool {
		_, err := os.Stat(socket)
		return err == nil
	}
}

// configureVPP runs the commands through VPP's console, because it would wait two seconds before
// it ran a startup-config.
func (p *Process) configureVPP(ports int) error {
	var console net.Conn
	if err := p.Await("open its console", func() bool {
		console, _ = net.Dial("unix", p.path("cli.sock")) // The socket may not listen yet.
		return console != nil
	}); err != nil {
		return err
	}
	defer console.Close()
	if _, err := fmt.Fprintf(console, "exec %s\nquit\n", p.path("commands")); err != nil {
		return err
	}
	if err := console.SetReadDeadline(time.Now().Add(startLimit)); err != nil {
		return err
	}
	output, err := io.ReadAll(console)
	if !p.listens(p.Socket(ports - 1))() {
		return errors.Join(fmt.Errorf("VPP made no ports, and said %q", output), err)
	}
	return nil
}

func (p *Process) writeVPPSettings(w io.Writer, m Machine) {
	pages := "default"
	if m.Hugepages {
		pages = "2M"
	}
	fmt.Fprintf(w, `unix { nodaemon nosyslog runtime-dir %[1]s cli-listen %[1]s/cli.sock cli-line-mode cli-no-banner cli-no-pager }
api-segment { prefix %[2]s }
cpu { main-core %[3]d corelist-workers %[4]d }
memory { main-heap-size 256M main-heap-page-size %[5]s }
buffers { buffers-per-numa 16384 page-size %[5]s }
plugins { plugin default { disable } plugin map_plugin.so { enable } plugin memif_plugin.so { enable } }
`, p.dir, filepath.Base(p.dir), m.Spare, m.Worker, pages)
}

func writeVPPDomain(w io.Writer, d *rules.Domain) {
	source := d.DMRPrefix
	if d.Mode != rules.MapT {
		source = netip.PrefixFrom(d.BRAddress, 128)
	}
	const add = "map add domain ip4-pfx %v ip6-pfx %v ip6-src %v ea-bits-len %d psid-offset %d psid-len %d mtu %d\n"
	for _, r := range d.Rules {
		fmt.Fprintf(w, add, r.IPv4Prefix, r.IPv6Prefix, source, r.EALength, r.PSIDOffset, r.PortSet(d.Mode).Length, d.MTU)
	}
	if d.MSSClamp {
		fmt.Fprintln(w, "map params tcp-mss", workload.Full-packet.IPv4Len-packet.TCPLen)
	}
	fmt.Fprintln(w, "map params icmp source-address", workload.ICMPSource)
	// VPP keeps bindings in one domain for each address.
	domains := map[[4]byte]int{}
	for _, b := range d.Bindings {
		if _, ok := domains[b.IPv4]; !ok {
			domains[b.IPv4] = len(d.Rules) + len(domains)
			fmt.Fprintf(w, add, netip.PrefixFrom(netip.AddrFrom4(b.IPv4), 32), "::/0", source, 0, d.PSIDOffset, b.PSIDLength, d.MTU)
		}
		fmt.Fprintf(w, "map add rule index %d psid %d ip6-dst %v\n", domains[b.IPv4], b.PSID, netip.AddrFrom16(b.IPv6))
	}
}

func (p *Process) writeVPPPorts(w io.Writer, mode rules.Mode, links []workload.Link) {
	translate := ""
	if mode == rules.MapT {
		translate = "map-t"
	}
	var gateways []string
	for port, link := range links {
		subnet, bits, everywhere := fmt.Sprintf("192.0.%d.", 2+port), 30, "0.0.0.0/0"
		if port%2 == 1 {
			subnet, bits, everywhere = fmt.Sprintf("2001:db8:fffe:%d::", port), 64, "::/0"
		}
		name, gateway := fmt.Sprintf("memif%d/0", port+1), subnet+"2"
		gateways = append(gateways, gateway)
		fmt.Fprintf(w, "create memif socket id %d filename %s\n", port+1, p.Socket(port))
		fmt.Fprintf(w, "create interface memif id 0 socket-id %d hw-addr %s master\n", port+1, link.Relay)
		fmt.Fprintln(w, "set interface state", name, "up")
		if link.VLAN != 0 {
			fmt.Fprintln(w, "create sub-interfaces", name, link.VLAN)
			name = fmt.Sprintf("%s.%d", name, link.VLAN)
			fmt.Fprintln(w, "set interface state", name, "up")
		}
		fmt.Fprintf(w, "set interface ip address %s %s1/%d\n", name, subnet, bits)
		fmt.Fprintln(w, "set ip neighbor", name, gateway, link.Gateway, "static")
		fmt.Fprintln(w, "ip route add", everywhere, "via", gateway, name)
		fmt.Fprintln(w, "map interface", name, translate)
		if port%2 == 1 {
			fmt.Fprintln(w, "ip6 nd", name, "ra-suppress")
		}
	}
	if len(links) == 2 { // This spares VPP a route lookup, but names only one next hop on each side.
		fmt.Fprintf(w, "map params pre-resolve ip4-nh %s ip6-nh %s\n", gateways[0], gateways[1])
	}
}
