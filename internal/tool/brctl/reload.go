package brctl

import (
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"mapbr/internal/control/change"
	"mapbr/internal/format/textfile"
	"mapbr/mgmt"
)

func reloadCommand(opts *options) *cobra.Command {
	var o mgmt.ReloadOptions
	cmd := &cobra.Command{
		Use:   "reload",
		Short: "Have the relay read its files again, and show what changed",
		Long: `Have the relay read its configuration again, with the files that it names, and
switch to it between two bursts. No packet is lost, and counters carry over.

Domains, rules, bindings, [icmp], [host], [reload] and [history] can change. A
file with an error or with any other change is refused, and the old configuration
keeps running. So is one that removes or moves more subscribers than max_loss.`,
		Example: `  brctl reload --dry-run
  brctl reload
  brctl reload --dry-run --json | jq .subscribers.moved`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			o.Progress = func(step string) { cmd.PrintErrln(step) }
			result, err := opts.client().ReloadWith(cmd.Context(), o)
			if err != nil {
				return err
			}
			printWarnings(cmd, result.Warnings)
			return opts.report(cmd, result, func(w io.Writer) { printReload(w, result) })
		},
	}
	cmd.Flags().BoolVarP(&o.DryRun, "dry-run", "n", false, "show what would change, and change nothing")
	cmd.Flags().BoolVar(&o.Force, "force", false, "go past [reload] max_loss, and drop live bindings that have no place")
	cmd.Flags().BoolVar(&o.DiscardLive, "discard-live", false, "drop all live changes, so that exactly the files are in force")
	return cmd
}

func printReload(w io.Writer, r mgmt.Reload) {
	printReport(w, r.Report)
	if r.Applied {
		fmt.Fprintf(w, "Reloaded %s in %s.\n", textfile.Printable(r.Path), span(r.Seconds))
	} else {
		fmt.Fprintf(w, "Dry run: %s would be accepted, and was not applied.\n", textfile.Printable(r.Path))
	}
}

func printReport(w io.Writer, r mgmt.Report) {
	for _, c := range r.Changes {
		fmt.Fprintln(w, textfile.Printable(c.String()))
	}
	if r.Unlisted > 0 {
		fmt.Fprintf(w, "and %s more\n", textfile.Count(r.Unlisted))
	}
	if len(r.Changes) == 0 {
		fmt.Fprintln(w, "No changes.")
	} else {
		fmt.Fprintln(w)
		printTally(w, "Rules", r.Rules)
		printTally(w, "Bindings", r.Bindings)
		s := r.Subscribers
		fmt.Fprintf(w, "Subscribers: %s moved, %s added, %s removed\n", textfile.Count(s.Moved), textfile.Count(s.Added), textfile.Count(s.Removed))
	}
}

func printTally(w io.Writer, what string, t change.Tally) {
	if t != (change.Tally{}) {
		fmt.Fprintf(w, "%s: %s changed, %s added, %s removed\n", what, textfile.Count(t.Changed), textfile.Count(t.Added), textfile.Count(t.Removed))
	}
}
