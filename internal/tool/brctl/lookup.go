package brctl

import (
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"mapbr/internal/format/textfile"
	"mapbr/internal/tool/cli"
	"mapbr/internal/tool/lookup"
)

func lookupCommand(opts *options) *cobra.Command {
	var path, at, batch string
	cmd := &cobra.Command{
		Use:   "lookup ADDRESS:PORT | ADDRESS | PREFIX",
		Short: "Find the subscriber behind an IPv4 address and port, or an IPv6 address or prefix",
		Long: `lookup shows a subscriber's IPv4 address, ports and IPv6 address, given either
side. It asks the running relay, or with --config reads a file instead. With
--at it asks the history who it was at that time, and with --batch it does so
for each row of a CSV file with the columns address, port and time.

If nobody matches, it says why, and the exit status is 1.`,
		Example: `  brctl lookup 192.0.2.18:1232
  brctl lookup 198.51.100.9
  brctl lookup --config mapbr.toml 2001:db8:12:3400::/56
  brctl lookup --at 2026-03-09T10:31:00+01:00 192.0.2.18:1232
  brctl lookup --batch requests.csv --state /var/lib/mapbr
  brctl lookup --json 2001:db8:12:3400:0:c000:212:34 | jq .ports`,
		Args: func(cmd *cobra.Command, args []string) error {
			if cmd.Flags().Changed("batch") {
				return cobra.ExactArgs(0)(cmd, args)
			}
			return cobra.ExactArgs(1)(cmd, args)
		},
		RunE: func(cmd *cobra.Command, args []string) error {
			if cmd.Flags().Changed("batch") {
				return lookupBatch(cmd, opts, batch)
			}
			if _, err := lookup.Parse(args[0]); err != nil {
				return cli.Usagef("%v", err)
			}
			if cmd.Flags().Changed("at") || cmd.Flags().Changed("state") {
				return lookupAt(cmd, opts, args[0], at)
			}
			result, err := find(cmd, opts, path, args[0])
			if err != nil {
				return err
			}
			return opts.report(cmd, result, func(w io.Writer) { printLookup(w, result) })
		},
	}
	cmd.Flags().StringVar(&path, "config", "", "look in this configuration `FILE`, not in the running relay")
	cmd.Flags().StringVar(&at, "at", "", "look in the history, at this RFC 3339 `TIME` or in the revision of this number")
	cmd.Flags().StringVar(&batch, "batch", "", "answer each row of this CSV `FILE` from the history")
	addStateFlag(cmd)
	cmd.MarkFlagsMutuallyExclusive("config", "at", "batch")
	cmd.MarkFlagsMutuallyExclusive("config", "state")
	return cmd
}

func find(cmd *cobra.Command, opts *options, path, query string) (result lookup.Result, err error) {
	if !cmd.Flags().Changed("config") {
		err = opts.client().Lookup(cmd.Context(), query, &result)
		return result, err
	}
	c, err := loadShowingProgress(cmd, path)
	if err != nil {
		return result, err
	}
	return lookup.Find(c.Table, query)
}

func printLookup(w io.Writer, r lookup.Result) {
	printSubscriber(w, r.Subscriber)
	for _, s := range r.Others {
		fmt.Fprintln(w)
		printSubscriber(w, s)
	}
	if more := r.Matches - 1 - len(r.Others); more > 0 {
		fmt.Fprintf(w, "\nand %s more; ask for a longer prefix\n", textfile.Count(more))
	}
}

func printSubscriber(w io.Writer, s lookup.Subscriber) {
	line := func(label, format string, args ...any) {
		fmt.Fprintf(w, "%-14s%s\n", label, fmt.Sprintf(format, args...))
	}
	line("Domain", "%s (%s)", textfile.Printable(s.Domain), s.Mode)
	if s.Branch != nil {
		printBranch(line, s)
		return
	}
	if s.Rule != nil {
		line("Rule", "%v, %v, %d EA bits", s.Rule.IPv6Prefix, s.Rule.IPv4Prefix, s.Rule.EALength)
		line("IPv6 prefix", "%v", s.IPv6Prefix)
	}
	line("IPv6 address", "%v", s.IPv6Address)
	if s.DMRPrefix.IsValid() {
		line("DMR prefix", "%v", s.DMRPrefix)
	} else {
		line("BR address", "%v", s.BRAddress)
	}
	line("IPv4", "%s", s.IPv4)
	if s.PSIDLength == 0 {
		line("Ports", "all")
		return
	}
	offset := ""
	if s.PSIDOffset != nil {
		offset = fmt.Sprint(", offset ", *s.PSIDOffset)
	}
	line("PSID", "%d (%#[1]x), length %d%s", s.PSID, s.PSIDLength, offset)
	line("Ports", "%s", describePorts(s.Ports))
}

func describePorts(ranges [][2]uint16) string {
	const shown = 4
	total, words := 0, []string{}
	for i, r := range ranges {
		total += int(r[1]-r[0]) + 1
		switch {
		case i < shown-1 || i == len(ranges)-1:
			words = append(words, fmt.Sprintf("%d-%d", r[0], r[1]))
		case i == shown-1:
			words = append(words, "...")
		}
	}
	return fmt.Sprintf("%d in %s: %s", total, textfile.Plural(len(ranges), "range"), strings.Join(words, " "))
}
