package brctl

import (
	"cmp"
	"fmt"
	"io"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"mapbr/internal/format/textfile"
	"mapbr/mgmt"
)

func statusCommand(opts *options) *cobra.Command {
	return &cobra.Command{
		Use:   "status",
		Short: "Show whether the relay can forward: links, gateways, workers and routes",
		Example: `  brctl status
  brctl status --json | jq .routes.announced`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			status, err := opts.client().Status(cmd.Context())
			if err != nil {
				return err
			}
			return opts.report(cmd, status, func(w io.Writer) { printStatus(w, status) })
		},
	}
}

func printStatus(w io.Writer, s mgmt.Status) {
	c := s.Config
	fmt.Fprintln(w, headline(s))
	fmt.Fprintf(w, "Configuration %s, loaded %s; %s, %d refused\n",
		textfile.Printable(c.Path), c.LoadedAt.Local().Format(time.DateTime), textfile.Plural(int(c.Reloads), "reload"), c.RefusedReloads)
	if c.LastError != "" {
		fmt.Fprintf(w, "The latest reload was refused:\n  %s\n", strings.ReplaceAll(c.LastError, "\n", "\n  "))
	}
	switch {
	case c.Revision > 0:
		fmt.Fprintf(w, "Revision %d, hash %s, %s\n", c.Revision, shortHash(c.Hash), textfile.Plural(c.LiveChanges, "live change"))
	case c.Hash != "": // an older relay does not say
		fmt.Fprintf(w, "Hash %s, no history\n", shortHash(c.Hash))
	}
	fmt.Fprintln(w, "Routes", describeRoutes(s.Routes))
	if repairs := describeRepairs(s.Repairs); repairs != "" {
		fmt.Fprintln(w, "Repairs:", repairs)
	}
	for _, warning := range s.Warnings {
		fmt.Fprintln(w, "Warning:", textfile.Printable(warning))
	}

	ports := newTable("PORT", "LINK", "MAC", ">MTU", "DEVICE")
	drivers := newTable("PORT", "DRIVER", ">QUEUES", "SPREADING")
	sides := newTable("SIDE", "ADDRESS", ">VLAN", "GATEWAY", "GATEWAY MAC", "INTERFACE")
	for _, p := range s.Ports {
		ports.add(p.Name, describeLink(p), p.MAC, p.MTU, p.Device)
		if p.Driver != "" { // an older relay does not say
			drivers.add(p.Name, p.Driver, p.Queues, p.Spreading)
		}
		addSide(sides, p.Name+" ipv4", p.IPv4)
		addSide(sides, p.Name+" ipv6", p.IPv6)
	}
	workers := newTable("WORKER", ">CPU", "ROLE", "STATE")
	for _, worker := range s.Workers {
		state := "STUCK"
		if worker.Polling {
			state = "polling"
		}
		workers.add(worker.ID, worker.CPU, worker.Role, state)
	}
	domains := newTable("DOMAIN", "MODE", ">RULES", ">BINDINGS", ">SUBSCRIBERS")
	for _, d := range c.Domains {
		domains.add(d.Name, d.Mode, uint64(d.Rules), uint64(d.Bindings), d.Subscribers)
	}
	for _, t := range []*table{ports, drivers, sides, workers, domains} {
		t.print(w)
	}
}

func headline(s mgmt.Status) string {
	return textfile.Printable(fmt.Sprintf("mapbr %s, up %s", s.Version, span(math.Floor(s.UptimeSeconds))))
}

func describeRoutes(r mgmt.RouteStatus) string {
	if r.Announced {
		return "announced"
	}
	if r.DrainKept {
		r.Reason += ", across restarts too"
	}
	return textfile.Printable(strings.TrimSuffix("not announced: "+r.Reason, ": "))
}

func describeRepairs(counts map[string]uint64) string {
	var parts []string
	for _, kind := range slices.Sorted(maps.Keys(counts)) {
		if counts[kind] > 0 {
			parts = append(parts, fmt.Sprint(kind, " ", counts[kind]))
		}
	}
	return textfile.Printable(strings.Join(parts, ", "))
}

func describeLink(p mgmt.PortStatus) string {
	switch {
	case p.Resetting:
		return "RESETTING"
	case !p.LinkUp:
		return "DOWN"
	case p.SpeedMbps == 0:
		return "up"
	}
	return "up " + scaled(float64(p.SpeedMbps)*1e6)
}

func addSide(t *table, name string, s *mgmt.SideStatus) {
	if s == nil {
		return
	}
	vlan := "-"
	if s.VLAN != 0 {
		vlan = strconv.Itoa(s.VLAN)
	}
	mac := cmp.Or(s.GatewayMAC, "UNRESOLVED")
	if s.GatewaySilent && s.GatewayMAC != "" {
		mac += " SILENT"
	}
	t.add(name, cmp.Or(s.Address, "-"), vlan, cmp.Or(s.Gateway, "-"), mac, cmp.Or(s.Interface, "-"))
}
