package brctl

import (
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"

	"mapbr/mgmt"
)

func statusCommand(opts *options) *cobra.Command {
	return &cobra.Command{
		Use:   "status",
		Short: "Show whether the relay can forward: links, gateways, workers and routes",
		Example: `  brctl status
  brctl status --json | jq .routes.announced`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			status, err := opts.client().Status(cmd.Context())
			if err != nil {
				return err
			}
			return opts.report(cmd, status, func(w io.Writer) { printStatus(w, status) })
		},
	}
}

func printStatus(w io.Writer, s mgmt.Status) {
	fmt.Fprintf(w, "mapbr %s, up %v\n", s.Version, time.Duration(s.UptimeSeconds)*time.Second)
}
