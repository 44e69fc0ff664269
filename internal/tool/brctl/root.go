// Package brctl holds the commands of brctl, one to a file.
package brctl

import (
	"io"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"mapbr/internal/tool/cli"
	"mapbr/mgmt"
)

// Main runs the command line and returns the exit status. Help and messages use the name
// under which the program was run. It may be installed under another name, because
// bridge-utils has a brctl too.
func Main() int { return cli.Execute(cli.Rename(rootCommand(), filepath.Base(os.Args[0]))) }

// options are the flags that all commands share.
type options struct {
	socket string
	json   bool
}

func rootCommand() *cobra.Command {
	opts := new(options)
	root := &cobra.Command{
		Use:   "brctl",
		Short: "Operate a mapbr Border Relay",
		Long: `brctl operates a running mapbr Border Relay through its socket, and works with
configuration files offline.

Exit status: 0 done, 1 refused or not found, 2 wrong usage.`,
	}
	root.PersistentFlags().StringVar(&opts.socket, "socket", mgmt.DefaultSocket, "the relay's management socket")
	root.PersistentFlags().BoolVar(&opts.json, "json", false, "print one JSON value and nothing else")

	root.AddCommand(planCommand(opts), diffCommand(opts), checkCommand(opts), lookupCommand(opts), importCommand(opts))
	root.AddCommand(statusCommand(opts), statsCommand(opts), topCommand(opts), talkersCommand(opts), captureCommand(opts))
	root.AddCommand(reloadCommand(opts), drainCommand(opts), resumeCommand(opts))
	root.AddCommand(logLevelCommand(opts))
	root.AddCommand(historyCommand(opts), rollbackCommand(opts), bindCommand(opts), unbindCommand(opts))
	root.AddCommand(dhcpCommand(opts), samCommand(opts))

	return root
}

func (o *options) client() *mgmt.Client { return mgmt.NewClient(o.socket) }

// report prints v as JSON if that was asked for, and otherwise calls text.
func (o *options) report(cmd *cobra.Command, v any, text func(io.Writer)) error {
	if o.json {
		return cli.PrintJSON(cmd.OutOrStdout(), v)
	}
	text(cmd.OutOrStdout())
	return nil
}
