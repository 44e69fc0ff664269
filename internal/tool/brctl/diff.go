package brctl

import (
	"io"
	"os"
	"path/filepath"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"mapbr/config"
	"mapbr/internal/control/change"
	"mapbr/internal/control/update"
	"mapbr/mgmt"
)

func diffCommand(opts *options) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "diff OLD NEW",
		Short: "Show what a reload from one configuration to another would do",
		Long: `diff compares two configurations by their meaning, with their rule and binding
files, and counts the subscribers who would be moved, added and removed. It
needs no relay. With --json it prints the object of 'reload --json'.

OLD and NEW may also be the numbers of two revisions in the relay's history.

A change that takes a restart is listed too, with a warning. A loss past
[reload] max_loss draws one as well. The exit status is 0 whether or not the
files differ, and 1 if either is refused.`,
		Example: `  brctl diff /etc/mapbr/mapbr.toml new.toml
  brctl diff 16 17
  brctl diff --json old.toml new.toml | jq .subscribers.removed`,
		Args: cobra.ExactArgs(2),
		RunE: func(cmd *cobra.Command, args []string) error {
			if cmd.Flags().Changed("state") || isRevision(args[0]) && isRevision(args[1]) {
				return diffRevisions(cmd, opts, args)
			}
			start := time.Now()
			before, err := loadShowingProgress(cmd, args[0])
			if err != nil {
				return err
			}
			after, err := loadShowingProgress(cmd, args[1])
			if err != nil {
				return err
			}
			result := compareFiles(before, after)
			result.Seconds = time.Since(start).Seconds()
			printWarnings(cmd, result.Warnings)
			return opts.report(cmd, result, func(w io.Writer) { printReport(w, result.Report) })
		},
	}
	addStateFlag(cmd)
	return cmd
}

// isRevision takes digits for a revision, unless a file has that name.
func isRevision(argument string) bool {
	_, notNumber := strconv.ParseUint(argument, 10, 64)
	_, notFile := os.Stat(argument)
	return notNumber == nil && notFile != nil
}

func compareFiles(before, after *config.Config) mgmt.Reload {
	o := update.Preview(before, after)
	result := mgmt.Reload{Path: after.Path, Report: o.Report, Warnings: o.Warnings, Hash: o.Hash}
	for _, v := range change.NeedsRestart(before, asIfSavedOver(before, after)) {
		result.Changes = append(result.Changes, change.Change{Action: change.Changed, Kind: "setting", Values: []change.Value{v}})
		result.Warnings = append(result.Warnings, config.Place{File: after.Path}.Problem("", "changing %v takes a restart", v))
	}
	return result
}

// asIfSavedOver returns after with the paths that it would have in before's directory.
// Otherwise two copies of a file with a relative path would seem to differ.
func asIfSavedOver(before, after *config.Config) *config.Config {
	moved := *after
	rebase := func(was string, is *string) {
		relative, err := filepath.Rel(filepath.Dir(after.Path), *is)
		if err == nil && was == filepath.Join(filepath.Dir(before.Path), relative) {
			*is = was
		}
	}
	rebase(before.Mgmt.Socket, &moved.Mgmt.Socket)
	rebase(before.Mgmt.State, &moved.Mgmt.State)
	return &moved
}
