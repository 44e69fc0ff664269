package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"mapbr/internal/ce"
	"mapbr/internal/ce/nat"
	"mapbr/internal/tool/cli"
)

func cleanupCommand() *cobra.Command {
	var device string
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "cleanup",
		Short: "Undo what a crashed mapce has left on the host",
		Long: `cleanup restores the sysctls, and removes the routes, rules and nftables table,
of each mapce that ended without doing so. It leaves a running one alone.

You need it only if both processes of a mapce were killed, and none starts again.`,
		Example: "  mapce cleanup",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			cleanUp := ce.CleanUp
			if cmd.Flags().Changed("wait") {
				if !nat.ValidName(device) {
					return cli.Usagef("--wait: %q is no name of a device; write one such as mapce0", device)
				}
				cleanUp = func() ([]string, error) { return ce.AwaitCleanUp(device) }
			}
			devices, err := cleanUp()
			if err != nil {
				return err
			}
			if asJSON {
				return cli.PrintJSON(cmd.OutOrStdout(), map[string][]string{"devices": append([]string{}, devices...)})
			}
			for _, name := range devices {
				fmt.Fprintln(cmd.OutOrStdout(), "cleaned up after", name)
			}
			return nil
		},
	}
	cmd.Flags().StringVar(&device, "wait", "", "wait until the mapce with this `device` ends, and clean up after it alone")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print one JSON value and nothing else")
	return cmd
}
