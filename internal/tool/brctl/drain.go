package brctl

import (
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"mapbr/mgmt"
)

func drainCommand(opts *options) *cobra.Command {
	var keep bool
	cmd := &cobra.Command{
		Use:   "drain",
		Short: "Withdraw the relay's routes, so that other relays take its traffic",
		Long: `Withdraw the relay's routes, so that other relays take its traffic. It goes on
forwarding whatever still arrives, and stays drained until a resume or a restart.
With a state directory a drain outlasts a crash, and with --keep a restart too.`,
		Example: "  brctl drain && brctl top",
		Args:    cobra.NoArgs,
		RunE: reportRoutes(opts, func(cmd *cobra.Command) (mgmt.RouteStatus, error) {
			if keep {
				return opts.client().KeepDrained(cmd.Context())
			}
			return opts.client().SetDrained(cmd.Context(), true)
		}),
	}
	cmd.Flags().BoolVar(&keep, "keep", false, "stay drained until a resume, across restarts too")
	return cmd
}

func resumeCommand(opts *options) *cobra.Command {
	return &cobra.Command{
		Use:     "resume",
		Short:   "End a drain: announce the routes again, if the relay can forward",
		Example: "  brctl resume",
		Args:    cobra.NoArgs,
		RunE: reportRoutes(opts, func(cmd *cobra.Command) (mgmt.RouteStatus, error) {
			return opts.client().SetDrained(cmd.Context(), false)
		}),
	}
}

func reportRoutes(opts *options, change func(*cobra.Command) (mgmt.RouteStatus, error)) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, _ []string) error {
		routes, err := change(cmd)
		if err != nil {
			return err
		}
		return opts.report(cmd, routes, func(w io.Writer) { fmt.Fprintln(w, "Routes", describeRoutes(routes)) })
	}
}
