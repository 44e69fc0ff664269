package brctl

import (
	"context"
	"fmt"
	"io"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"mapbr/internal/control/history"
	"mapbr/internal/format/textfile"
	"mapbr/internal/tool/cli"
	"mapbr/mgmt"
)

const (
	shownRevisions = 20
	shownHash      = 12 // digits; the metric has the same
	zonedTime      = "2006-01-02 15:04:05 -07:00"
)

func historyCommand(opts *options) *cobra.Command {
	var last int
	cmd := &cobra.Command{
		Use:   "history [REVISION]",
		Short: "List the configurations that the relay has run, or show what one changed",
		Long: `List the revisions, oldest first: each start, reload, rollback and live change,
with its time, hash and who asked. The table has the last 20, and --json has all.`,
		Example: `  brctl history
  brctl history 17
  brctl history --state /var/lib/mapbr --json`,
		Args: cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			number, err := revisionArgument(args)
			switch {
			case err != nil:
				return err
			case cmd.Flags().Changed("last") && (last < 1 || number > 0):
				return cli.Usagef("--last takes a number above 0, and no revision")
			case last == 0 && !opts.json:
				last = shownRevisions
			}
			a, err := opts.openArchive(cmd)
			if err != nil {
				return err
			}
			var h mgmt.History
			if number > 0 {
				h, err = a.History(cmd.Context(), number, 0, 1)
			} else {
				h, err = readHistory(cmd.Context(), a, last)
			}
			a.Close()
			if err != nil {
				return err
			}
			if number > 0 {
				return showRevision(cmd, opts, h, number)
			}
			return opts.report(cmd, h, func(w io.Writer) { printHistory(w, h.Revisions) })
		},
	}
	cmd.Flags().IntVar(&last, "last", 0, "list only the last `N` revisions")
	addStateFlag(cmd)
	return cmd
}

// revisionArgument returns 0 if there is no argument.
func revisionArgument(args []string) (uint64, error) {
	if len(args) == 0 {
		return 0, nil
	}
	n, err := strconv.ParseUint(args[0], 10, 63)
	if err != nil {
		return 0, cli.Usagef("%s is not the number of a revision", textfile.Quote(args[0]))
	} else if n == 0 {
		return 0, fmt.Errorf("revision 0 is %w; revisions count from 1", history.ErrNotKept)
	}
	return n, nil
}

// readHistory reads page after page, up to the revision that was the latest when it began.
func readHistory(ctx context.Context, a archive, last int) (mgmt.History, error) {
	all, err := a.History(ctx, 0, 1, 1)
	if err != nil || len(all.Revisions) == 0 {
		return all, err
	}
	latest, from := all.Revisions[0].Number, uint64(1)
	if last > 0 && latest > uint64(last) {
		from = latest - uint64(last) + 1
	}
	for all.Revisions = nil; from <= latest; {
		page, err := a.History(ctx, from, 0, 0)
		if err != nil || len(page.Revisions) == 0 {
			return all, err
		}
		for _, r := range page.Revisions {
			if from = r.Number + 1; r.Number <= latest {
				all.Revisions = append(all.Revisions, r)
			}
		}
	}
	return all, nil
}

func printHistory(w io.Writer, revisions []mgmt.Revision) {
	t := newTable(">REVISION", "TIME", "HASH", "CAUSE", "BY", "CHANGES")
	for _, r := range revisions {
		t.add(fmt.Sprint(r.Number), localTime(r.Time), shortHash(r.Hash), describeCause(&r), r.By, describeChanges(&r))
	}
	fmt.Fprintln(w, strings.Join(t.lines(), "\n"))
}

func localTime(t time.Time) string { return t.Local().Format(zonedTime) }

func shortHash(hash string) string { return hash[:min(len(hash), shownHash)] }

func describeCause(r *mgmt.Revision) string {
	if r.Restores > 0 {
		return fmt.Sprintf("%s to %d", r.Cause, r.Restores)
	}
	return r.Cause
}

func describeChanges(r *mgmt.Revision) string {
	switch len(r.Changes) {
	case 0:
		return ""
	case 1:
		return r.Changes[0].String()
	}
	var moves []string
	for i, n := range []uint64{r.Subscribers.Moved, r.Subscribers.Added, r.Subscribers.Removed} {
		if n > 0 {
			moves = append(moves, textfile.Count(n)+" "+[]string{"moved", "added", "removed"}[i])
		}
	}
	text := textfile.Count(uint64(len(r.Changes))+r.Unlisted) + " changes"
	if len(moves) > 0 {
		text += "; subscribers: " + strings.Join(moves, ", ")
	}
	return text
}

func showRevision(cmd *cobra.Command, opts *options, h mgmt.History, number uint64) error {
	if len(h.Revisions) == 0 || h.Revisions[0].Number != number {
		return fmt.Errorf("revision %d is %w", number, history.ErrNotKept)
	}
	return opts.report(cmd, h, func(w io.Writer) {
		r := &h.Revisions[0]
		fmt.Fprintf(w, "Revision %d: %s at %s, by %s\nHash %s\n\n", r.Number, describeCause(r), localTime(r.Time), textfile.Printable(r.By), r.Hash)
		printReport(w, mgmt.Report{Changes: r.Changes, Unlisted: r.Unlisted, Rules: r.Rules, Bindings: r.Bindings, Subscribers: r.Subscribers})
	})
}

// diffRevisions is brctl diff for two revisions.
func diffRevisions(cmd *cobra.Command, opts *options, args []string) error {
	start := time.Now()
	from, err := revisionArgument(args[:1])
	if err != nil {
		return err
	}
	to, err := revisionArgument(args[1:])
	if err != nil {
		return err
	}
	a, err := opts.openArchive(cmd)
	if err != nil {
		return err
	}
	report, err := a.Diff(cmd.Context(), from, to)
	a.Close()
	if err != nil {
		return err
	}
	return opts.report(cmd, mgmt.Reload{Report: report, Seconds: time.Since(start).Seconds()}, func(w io.Writer) { printReport(w, report) })
}
