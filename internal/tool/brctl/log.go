package brctl

import (
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"mapbr/internal/format/textfile"
	"mapbr/internal/tool/cli"
	"mapbr/internal/tool/logging"
	"mapbr/mgmt"
)

func logLevelCommand(opts *options) *cobra.Command {
	return &cobra.Command{
		Use:   "log-level [LEVEL]",
		Short: "Show or change how much the relay logs",
		Long: `Show or change how much the relay logs. LEVEL is debug, info, warn or error,
and holds until the relay restarts.`,
		Example:   "  brctl log-level debug",
		Args:      cobra.MaximumNArgs(1),
		ValidArgs: logging.Levels,
		RunE: func(cmd *cobra.Command, args []string) (err error) {
			var log mgmt.LogStatus
			if len(args) == 0 {
				log, err = opts.client().Log(cmd.Context())
			} else if _, err = logging.ParseLevel(args[0]); err != nil {
				return cli.Usagef("%w", err)
			} else {
				log, err = opts.client().SetLogLevel(cmd.Context(), args[0])
			}
			if err != nil {
				return err
			}
			return opts.report(cmd, log, func(w io.Writer) {
				fmt.Fprintf(w, "Log level %s; lines dropped: %s\n", log.Level, textfile.Count(log.DroppedLines))
			})
		},
	}
}
