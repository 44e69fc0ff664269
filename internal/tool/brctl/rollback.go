package brctl

import (
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"mapbr/mgmt"
)

func rollbackCommand(opts *options) *cobra.Command {
	var o mgmt.RollbackOptions
	cmd := &cobra.Command{
		Use:   "rollback [REVISION]",
		Short: "Put an earlier revision in force; by default the one before",
		Long: `Put an earlier revision in force, with the live bindings of its time. That makes
a new revision, so a second rollback undoes the first.

The files on disk are not touched. Mend them before the next reload or restart,
which puts them in force again.`,
		Example: `  brctl rollback
  brctl rollback --dry-run 17
  brctl rollback --keep-live 17`,
		Args: cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) (err error) {
			if o.Revision, err = revisionArgument(args); err != nil {
				return err
			}
			o.Progress = func(step string) { cmd.PrintErrln(step) }
			result, err := opts.client().Rollback(cmd.Context(), o)
			if err != nil {
				return err
			}
			printWarnings(cmd, result.Warnings)
			return opts.report(cmd, result, func(w io.Writer) {
				if printReport(w, result.Report); result.Applied {
					fmt.Fprintf(w, "Rolled back to revision %d, as revision %d. The files on disk are as they were.\n", result.Restores, result.Revision)
				} else {
					fmt.Fprintf(w, "Dry run: revision %d would be accepted, and was not applied.\n", result.Restores)
				}
			})
		},
	}
	cmd.Flags().BoolVarP(&o.DryRun, "dry-run", "n", false, "show what would change, and change nothing")
	cmd.Flags().BoolVar(&o.KeepLive, "keep-live", false, "keep today's live bindings, and take only the revision's files")
	return cmd
}
