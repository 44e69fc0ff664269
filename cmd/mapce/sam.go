package main

import (
	"fmt"
	"io"
	"net/netip"
	"strconv"

	"github.com/spf13/cobra"

	"mapbr/internal/ce"
	"mapbr/internal/tool/cli"
	"mapbr/internal/tool/lookup"
)

type forms struct {
	Clear  string `json:"clear"`
	Hidden string `json:"hidden"`
}

func hiddenCommand() *cobra.Command {
	var path string
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "hidden --config FILE [ADDRESS:PORT | ADDRESS | PORT]",
		Short: "Show how the Internet sees a SAM branch under the privacy option",
		Long: `Sockets report a branch's clear address and port. hidden prints each clear form,
then the hidden one that a peer on the Internet sees. That depends on the port
too, if the port is 49152 or above. Without an address, all of the host's are shown.`,
		Example: `  mapce hidden --config /etc/mapbr/mapce.toml '[2001:db8:9999:558::]:50000'
  mapce hidden --config /etc/mapbr/mapce.toml --json 50000`,
		Args: cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			address, port, err := parseEndpoint(args)
			if err != nil {
				return err
			}
			config, err := ce.Load(path)
			if err != nil {
				return err
			}
			found, err := config.Hidden(address, port)
			if err != nil {
				return err
			}
			rows := make([]forms, len(found))
			for i, f := range found {
				rows[i] = forms{lookup.FormatEndpoint(f.Clear), lookup.FormatEndpoint(f.Hidden)}
			}
			if asJSON {
				return cli.PrintJSON(cmd.OutOrStdout(), rows)
			}
			for _, row := range rows {
				fmt.Fprintln(cmd.OutOrStdout(), row.Clear, row.Hidden)
			}
			return nil
		},
	}
	cmd.Flags().StringVar(&path, "config", "", "the configuration file")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print one JSON value and nothing else")
	_ = cmd.MarkFlagRequired("config") // the flag exists
	return cmd
}

// printBranch prints the part of the status that only a SAM branch has.
func printBranch(w io.Writer, b *ce.BranchStatus) {
	fmt.Fprintf(w, "\nbranch %v on %s, mtu %d\n", b.LocalAddress, b.Interface, b.MTU)
	for _, p := range b.Prefixes {
		fmt.Fprintf(w, "  %v\tports %d-%d\troot %v\t%s\n", p.Prefix, p.Ports[0], p.Ports[1], p.Root, p.State)
	}
}

func parseEndpoint(args []string) (netip.Addr, uint16, error) {
	if len(args) == 0 {
		return netip.Addr{}, 0, nil
	}
	if port, err := strconv.ParseUint(args[0], 10, 16); err == nil {
		return netip.Addr{}, uint16(port), nil
	}
	q, err := lookup.Parse(args[0])
	if err != nil || !q.Prefix.IsSingleIP() {
		return netip.Addr{}, 0, cli.Usagef("%q is not an address, a port, or both; write [2001:db8::1]:50000 or 192.0.2.1:53248", args[0])
	}
	return q.Prefix.Addr(), q.Port, nil
}
