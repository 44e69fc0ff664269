package brctl

import (
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"mapbr/internal/control/update"
	"mapbr/internal/format/textfile"
	"mapbr/internal/tool/cli"
	"mapbr/mgmt"
)

// bindFlags are the flags that bind and unbind share.
type bindFlags struct {
	domain           string
	psid, psidLength int
}

func (f *bindFlags) addTo(cmd *cobra.Command) {
	cmd.Flags().StringVar(&f.domain, "domain", "", "the domain's `NAME`, if several can have bindings")
	cmd.Flags().IntVar(&f.psid, "psid", 0, "the port-set ID; without it, the whole address")
	cmd.Flags().IntVar(&f.psidLength, "psid-length", 0, "the length of the port-set ID, in bits")
}

func (f *bindFlags) entry(cmd *cobra.Command, ipv4 string) mgmt.BindingEntry {
	entry := mgmt.BindingEntry{IPv4: ipv4}
	if cmd.Flags().Changed("psid") {
		entry.PSID = &f.psid
	}
	if cmd.Flags().Changed("psid-length") {
		entry.PSIDLength = &f.psidLength
	}
	return entry
}

func bindCommand(opts *options) *cobra.Command {
	var flags bindFlags
	var br string
	var replace bool
	cmd := &cobra.Command{
		Use:   "bind IPV4 IPV6",
		Short: "Give a subscriber an IPv4 address, or a port set of one, without a reload",
		Long: `Add a live binding. When bind returns, it is on the relay's disk and in force.
It lasts through reloads and restarts, and wins over the files.`,
		Example: `  brctl bind 198.51.100.9 2001:db8:b4::9
  brctl bind --domain lw --psid 5 --psid-length 6 198.51.100.10 2001:db8:b4::10`,
		Args: cobra.ExactArgs(2),
		RunE: func(cmd *cobra.Command, args []string) error {
			entry := flags.entry(cmd, args[0])
			entry.IPv6, entry.BRAddress = args[1], br
			return changeBindings(cmd, opts, mgmt.BindingsRequest{Domain: flags.domain, Add: []mgmt.BindingEntry{entry}, Replace: replace})
		},
	}
	flags.addTo(cmd)
	cmd.Flags().StringVar(&br, "br-address", "", "the binding's own BR `ADDRESS`")
	cmd.Flags().BoolVar(&replace, "replace", false, "remove the bindings that have any of these ports")
	return cmd
}

func unbindCommand(opts *options) *cobra.Command {
	var flags bindFlags
	cmd := &cobra.Command{
		Use:   "unbind IPV4",
		Short: "Remove a binding without a reload",
		Long: `Remove a binding, whether it came from bind or from the files. It stays removed
through reloads and restarts.`,
		Example: "  brctl unbind --psid 5 --psid-length 6 198.51.100.10",
		Args:    cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			return changeBindings(cmd, opts, mgmt.BindingsRequest{Domain: flags.domain, Remove: []mgmt.BindingEntry{flags.entry(cmd, args[0])}})
		},
	}
	flags.addTo(cmd)
	return cmd
}

func changeBindings(cmd *cobra.Command, opts *options, request mgmt.BindingsRequest) error {
	if _, err := update.Parse(&request); err != nil {
		return cli.Usagef("%v", err)
	}
	changed, err := opts.client().ChangeBindings(cmd.Context(), request)
	if err != nil {
		return err
	}
	printWarnings(cmd, changed.Warnings)
	return opts.report(cmd, changed, func(w io.Writer) {
		for _, c := range changed.Changes {
			fmt.Fprintln(w, textfile.Printable(c.String()))
		}
		if len(changed.Changes) == 0 {
			fmt.Fprintln(w, "No changes.")
		}
		fmt.Fprintf(w, "Revision %d is in force.\n", changed.Revision)
	})
}
