package brctl

import (
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"mapbr/internal/format/samfile"
	"mapbr/internal/softwire/sam"
	"mapbr/internal/tool/lookup"
)

func samCommand(opts *options) *cobra.Command {
	cmd := &cobra.Command{Use: "sam", Short: "Make parameters for a SAM zone"}
	cmd.AddCommand(&cobra.Command{
		Use:   "multiplier",
		Short: "Make a multiplier for the privacy option",
		Long: `multiplier prints a random multiplier that mixes every bit behind any privacy
prefix. Give the same one to the root and its branches, and to nobody else.`,
		Example: "  brctl sam multiplier",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			m := samfile.FormatMultiplier(sam.NewMultiplier())
			return opts.report(cmd, map[string]string{"multiplier": m}, func(w io.Writer) { fmt.Fprintf(w, "multiplier = %q\n", m) })
		},
	})
	return cmd
}

// printBranch prints the lines that only a SAM branch has, for printSubscriber.
func printBranch(line func(label, format string, args ...any), s lookup.Subscriber) {
	if s.ReadAs != "" {
		line("Read as", "the %s form", s.ReadAs)
		line("Clear", "%s", s.Clear)
		line("Hidden", "%s", s.Hidden)
	}
	line("Local address", "%v", s.LocalAddress)
	line("Root", "%v", s.BRAddress)
	for _, g := range s.Prefixes {
		switch {
		case g.PSIDLength > 0:
			line("Prefix", "%v, psid %d, psid_length %d: ports %d-%d", g.Prefix, g.PSID, g.PSIDLength, g.Ports[0], g.Ports[1])
		case g.HiddenAddress.IsValid():
			line("Prefix", "%v: address %v, hidden as %v", g.Prefix, g.Address, g.HiddenAddress)
		default:
			line("Prefix", "%v: address %v", g.Prefix, g.Address)
		}
	}
}
