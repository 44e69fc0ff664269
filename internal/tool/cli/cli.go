// Package cli holds what all programs share: exit status, JSON output, logging
// and the version.
package cli

import (
	"context"
	"errors"
	"fmt"

	"github.com/spf13/cobra"
)

// version is set by the linker.
var version = "unknown"

// Version returns the version of the program.
func Version() string { return version }

// Exit statuses.
const (
	exitRefused = 1
	exitUsage   = 2
)

// ErrReported ends a command with status 1 and no message, because the command has printed one.
var ErrReported = errors.New("already reported")

type usageError struct{ error }

// Usagef returns an error that counts as wrong usage.
func Usagef(format string, args ...any) error { return usageError{fmt.Errorf(format, args...)} }

// Execute runs the command line and returns the exit status. An error that cobra
// returns before a command's RunE starts counts as wrong usage.
func Execute(root *cobra.Command) int {
	root.Version = version
	root.SilenceErrors, root.SilenceUsage = true, true
	root.AddCommand(manualCommand())
	started := false
	prepare(root, &started)

	cmd, err := root.ExecuteContextC(context.Background())
	switch {
	case err == nil:
		return 0
	case errors.Is(err, ErrReported):
		return exitRefused
	}
	root.PrintErrf("%s: %v\n", root.Name(), err)
	if started && !errors.As(err, new(usageError)) {
		return exitRefused
	}
	root.PrintErrf("Try '%s --help'.\n", cmd.CommandPath())
	return exitUsage
}

func prepare(cmd *cobra.Command, started *bool) {
	if run := cmd.RunE; run != nil {
		cmd.RunE = func(cmd *cobra.Command, args []string) error {
			*started = true
			return run(cmd, args)
		}
	} else if cmd.Run == nil {
		// Left alone, cobra answers a missing command with help and status 0.
		cmd.RunE = func(cmd *cobra.Command, args []string) error {
			if len(args) > 0 {
				return Usagef("unknown command %q", args[0])
			}
			cmd.PrintErrln(cmd.UsageString())
			return Usagef("a command is needed")
		}
	}
	for _, sub := range cmd.Commands() {
		prepare(sub, started)
	}
}
