package brctl

import (
	"errors"
	"fmt"
	"io"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"mapbr/config"
	"mapbr/internal/format/textfile"
	"mapbr/internal/tool/cli"
)

// checked is what brctl check reports.
type checked struct {
	File     string           `json:"file"`
	Valid    bool             `json:"valid"`
	Errors   []config.Problem `json:"errors"`
	Warnings []config.Problem `json:"warnings"`
	Ports    int              `json:"ports"`
	Filters  int              `json:"filters"`
	Domains  []domainSummary  `json:"domains"`

	hint string
}

func checkCommand(opts *options) *cobra.Command {
	return &cobra.Command{
		Use:   "check FILE",
		Short: "Validate a configuration offline, and summarise it",
		Long: `check reads a configuration with its rule and binding files, and lists every
error with its line. For a good file it shows what each domain serves, and warns
of subscribers who are cut off, of addresses that are used twice, and of filters
that can never match.

The file needs no [[port]]. Devices, CPUs and hugepages are not looked at.`,
		Example: `  brctl check /etc/mapbr/mapbr.toml
  brctl check --json mapbr.toml | jq '.domains[].subscribers'`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			result := checked{File: args[0], Errors: []config.Problem{}, Warnings: []config.Problem{}, Domains: []domainSummary{}}
			c, err := loadShowingProgress(cmd, args[0])
			if err == nil {
				result.Valid, result.Ports, result.Domains = true, len(c.Ports), summarise(c.Table)
				result.Filters = len(c.Filters)
				result.Warnings, result.hint = append(result.Warnings, c.Warnings...), prefixHint(c.Table.Domains())
			}
			problems, _ := errors.AsType[config.Problems](err)
			result.Errors = append(result.Errors, problems...)

			printWarnings(cmd, result.Warnings)
			if err != nil {
				cmd.PrintErrln(err)
			}
			if err := opts.report(cmd, result, result.print); err != nil || result.Valid {
				return err
			}
			return cli.ErrReported
		},
	}
}

func loadShowingProgress(cmd *cobra.Command, path string) (*config.Config, error) {
	return config.Load(path, config.Options{Progress: func(step string) { cmd.PrintErrln(step) }})
}

func printWarnings[W fmt.Stringer](cmd *cobra.Command, warnings []W) {
	for _, w := range warnings {
		cmd.PrintErrln("warning:", w)
	}
}

func (c checked) print(w io.Writer) {
	if !c.Valid {
		return
	}
	parts := textfile.Plural(len(c.Domains), "domain") + ", " + textfile.Plural(c.Ports, "port")
	if c.Filters > 0 {
		parts += ", " + textfile.Plural(c.Filters, "filter")
	}
	fmt.Fprintf(w, "%s is valid: %s.\n\n", textfile.Printable(c.File), parts)
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "DOMAIN\tMODE\tRULES\tBINDINGS\tSUBSCRIBERS\tPORTS EACH\tMTU\tTUNNEL MTU\tPREFIX EACH")
	for _, d := range c.Domains {
		fmt.Fprintf(table, "%s\t%s\t%d\t%d\t%d\t%s\t%d\t%d\t%s\n", d.Name, d.Mode, d.Rules, d.Bindings, d.Subscribers,
			d.column("%d", func(s share) int { return s.Ports }), d.MTU, d.TunnelMTU, d.column("/%d", func(s share) int { return s.PrefixLength }))
	}
	table.Flush()
	if c.hint != "" {
		fmt.Fprintf(w, "\n%s\n", c.hint)
	}
}
