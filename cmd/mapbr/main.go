// Command mapbr is the Border Relay.
package main

import (
	"os"
	"time"

	"github.com/rs/zerolog"
	"github.com/spf13/cobra"

	"mapbr/config"
	"mapbr/internal/tool/cli"
)

func main() { os.Exit(cli.Execute(rootCommand())) }

// options are the flags that commands share.
type options struct {
	config  string
	verbose bool

	readTimeout time.Duration // for the configuration's files; 0 waits for ever
}

func rootCommand() *cobra.Command {
	opts := new(options)
	root := &cobra.Command{
		Use:   "mapbr",
		Short: "A stateless Border Relay on DPDK: MAP-E, MAP-T, lw4o6, 4rd and SAM",
		Long: `mapbr gives IPv4 to the subscribers of an IPv6-only network. It maps an IPv4
address and port to a subscriber's IPv6 address, and keeps no state for flows.
Start with 'mapbr demo'.

Exit status: 0 done, 1 refused, 2 wrong usage.`,
	}
	root.PersistentFlags().BoolVarP(&opts.verbose, "verbose", "v", false, "log more, and all that DPDK says")
	root.AddCommand(demoCommand(opts), runCommand(opts), replayCommand(opts), doctorCommand(opts), nictestCommand(opts), nictestChildCommand(opts))
	return root
}

func (o *options) logger() zerolog.Logger { return cli.Logger(o.verbose) }

// needConfig gives the command a --config flag that must be set.
func (o *options) needConfig(cmd *cobra.Command) {
	cmd.Flags().StringVarP(&o.config, "config", "c", "", "the configuration `file`")
	cobra.CheckErr(cmd.MarkFlagRequired("config"))
	cobra.CheckErr(cmd.MarkFlagFilename("config", "toml"))
}

// load reads the configuration, and logs its warnings.
func (o *options) load(log zerolog.Logger) (*config.Config, error) {
	c, err := config.Load(o.config, config.Options{NeedPorts: true, ReadTimeout: o.readTimeout, Progress: func(step string) { log.Info().Msg(step) }})
	if err != nil {
		return nil, err
	}
	for _, warning := range c.Warnings {
		log.Warn().Msg(warning.String())
	}
	return c, nil
}
