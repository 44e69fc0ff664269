package main

import (
	"fmt"
	"io"
	"maps"
	"slices"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"mapbr/internal/ce"
	"mapbr/internal/tool/cli"
)

func statusCommand() *cobra.Command {
	var device, path string
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "status",
		Short: "Show the lease, the ports in use and the counters",
		Long: `Show the lease, the ports in use and the counters of the mapce that runs in this
network namespace. The exit status is 1 if none does.`,
		Example: "  mapce status --json",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if path != "" {
				config, err := ce.Load(path)
				if err != nil {
					return err
				}
				device = config.Device()
			}
			status, err := ce.ReadStatus(device)
			if err != nil {
				return err
			}
			if asJSON {
				return cli.PrintJSON(cmd.OutOrStdout(), status)
			}
			return printStatus(cmd.OutOrStdout(), status)
		},
	}
	cmd.Flags().StringVar(&device, "device", "mapce0", "the interface of the mapce to ask")
	cmd.Flags().StringVar(&path, "config", "", "take the interface from this configuration file")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print one JSON value and nothing else")
	cmd.MarkFlagsMutuallyExclusive("device", "config")
	return cmd
}

func printStatus(out io.Writer, s *ce.Status) error {
	w := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprintf(w, "%s: %s\n", s.Device, s.Service)
	if s.Lease != nil {
		printLease(w, s.Lease)
	}
	if len(s.LANs) > 0 {
		fmt.Fprintln(w, "\nLANs")
		for _, subnet := range s.LANs {
			fmt.Fprintf(w, "  %s\t%v\n", subnet.Interface, subnet.Prefix)
		}
	}
	if s.SAM != nil {
		printBranch(w, s.SAM)
	}
	if s.Ports != nil {
		fmt.Fprintln(w, "\nports in use")
		for _, protocol := range slices.Sorted(maps.Keys(s.Ports.InUse)) {
			fmt.Fprintf(w, "  %s\t%d of %d\n", protocol, s.Ports.InUse[protocol], s.Ports.Total)
		}
	}
	printCounts(w, "packets", s.Counters)
	printCounts(w, "repairs", s.Repairs)
	return w.Flush()
}

func printLease(w io.Writer, l *ce.LeaseStatus) {
	fmt.Fprintln(w, "\nlease")
	kind := "prefix"
	if l.OnLink {
		kind = "on-link prefix"
	}
	for _, prefix := range l.Prefixes {
		fmt.Fprintf(w, "  %s\t%v\n", kind, prefix)
	}
	fmt.Fprintf(w, "  valid until\t%s\n", l.ValidUntil.Format(time.RFC3339))
	for _, server := range l.DNS {
		fmt.Fprintf(w, "  DNS server\t%v\n", server)
	}
	if l.AFTRName != "" {
		fmt.Fprintf(w, "  AFTR\t%s\n", l.AFTRName)
	}
}

// printCounts leaves out what is zero.
func printCounts(w io.Writer, title string, counts map[string]uint64) {
	heading := "\n" + title + "\n"
	for _, name := range slices.Sorted(maps.Keys(counts)) {
		if counts[name] > 0 {
			fmt.Fprintf(w, "%s  %s\t%d\n", heading, name, counts[name])
			heading = ""
		}
	}
}
