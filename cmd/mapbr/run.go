package main

import (
	"os"
	"os/signal"
	"syscall"

	"github.com/rs/zerolog"
	"github.com/spf13/cobra"

	"mapbr/internal/control/relay"
	"mapbr/internal/control/update"
	"mapbr/internal/format/textfile"
	"mapbr/internal/tool/cli"
)

func runCommand(opts *options) *cobra.Command {
	var logFlags cli.LogFlags
	var fallback bool
	var state string
	cmd := &cobra.Command{
		Use:     "run --config FILE",
		Short:   "Run the relay",
		Long:    "Run the relay. SIGHUP reloads the configuration, and SIGTERM stops it cleanly.",
		Example: "  mapbr run --config /etc/mapbr/mapbr.toml",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			reload := make(chan os.Signal, 1) // before the load, which can be long
			signal.Notify(reload, syscall.SIGHUP)
			if fallback { // A file that hangs is then refused like any other.
				opts.readTimeout = textfile.ReloadTimeout
			}
			return logFlags.RunService(cmd, opts.config, opts.verbose, func(log zerolog.Logger) error {
				file, refusal := opts.load(log)
				updates, err := update.Open(update.Options{Path: opts.config, File: file, Refusal: refusal, Fallback: fallback, State: state, Log: log})
				if err != nil {
					return err
				}
				ctx, stop := signal.NotifyContext(cmd.Context(), syscall.SIGTERM, syscall.SIGINT)
				defer stop()
				return relay.Run(ctx, updates, reload, log)
			})
		},
	}
	logFlags.Add(cmd)
	opts.needConfig(cmd)
	cmd.Flags().BoolVar(&fallback, "fallback", false, "if the file is refused, start on the last applied revision")
	cmd.Flags().StringVar(&state, "state", "", "the state `directory`, instead of the file's [mgmt] state")
	return cmd
}
