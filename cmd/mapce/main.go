// Command mapce is a customer edge for a Linux host or router.
package main

import (
	"fmt"
	"os"

	"github.com/rs/zerolog"
	"github.com/spf13/cobra"

	"mapbr/internal/ce"
	"mapbr/internal/tool/cli"
)

func main() {
	root := &cobra.Command{
		Use:   "mapce",
		Short: "A customer edge for MAP-E, MAP-T, lw4o6, 4rd and SAM",
		Long: `mapce gives a Linux host or router IPv4 across an IPv6 network.

Exit status: 0 done, 1 refused, 2 wrong usage.`,
	}
	root.AddCommand(runCommand(), checkCommand(), statusCommand(), hiddenCommand())
	root.AddCommand(cleanupCommand())
	os.Exit(cli.Execute(root))
}

func runCommand() *cobra.Command {
	var path string
	var verbose bool
	var logFlags cli.LogFlags
	cmd := &cobra.Command{
		Use:   "run --config FILE",
		Short: "Run the customer edge",
		Long: `Run the customer edge until SIGTERM or SIGINT. It needs root and nftables.

SIGHUP reloads the file and renews the lease. SIGUSR1 logs the packet counters.
SIGUSR2 turns the log level debug on and off.`,
		Example: "  mapce run --config /etc/mapbr/mapce.toml",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return logFlags.RunService(cmd, path, verbose, func(log zerolog.Logger) error { return ce.Run(path, log) })
		},
	}
	cmd.Flags().StringVar(&path, "config", "", "the configuration file")
	cmd.Flags().BoolVarP(&verbose, "verbose", "v", false, "log each DHCPv6 message")
	logFlags.Add(cmd)
	_ = cmd.MarkFlagRequired("config") // the flag exists
	return cmd
}

func checkCommand() *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:     "check FILE",
		Short:   "Validate a configuration, and say what it gives",
		Example: "  mapce check /etc/mapbr/mapce.toml",
		Args:    cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			config, err := ce.Load(args[0])
			if err != nil {
				return err
			}
			for _, warning := range config.Warnings {
				cmd.PrintErrln("warning:", warning)
			}
			if asJSON {
				return cli.PrintJSON(cmd.OutOrStdout(), map[string]string{"service": config.String()})
			}
			_, err = fmt.Fprintln(cmd.OutOrStdout(), config)
			return err
		},
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print one JSON value and nothing else")
	return cmd
}
