package brctl

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/spf13/cobra"

	"mapbr/internal/control/history"
	"mapbr/internal/tool/cli"
	"mapbr/mgmt"
)

// An archive is a history, read through a relay or from a state directory. It must be closed
// before anything is printed: a pager can hold up the output, and a relay cannot start meanwhile.
type archive interface {
	History(ctx context.Context, from uint64, last, limit int) (mgmt.History, error)
	Diff(ctx context.Context, from, to uint64) (mgmt.Report, error)
	lookup(ctx context.Context, query, at string) (history.Answer, error)
	Close()
}

func addStateFlag(cmd *cobra.Command) {
	cmd.Flags().String("state", "", "read this state `DIR`ectory, which needs no relay")
	cobra.CheckErr(cmd.MarkFlagDirname("state"))
}

// openArchive follows --state. While a relay has that store open, it asks that relay.
func (o *options) openArchive(cmd *cobra.Command) (archive, error) {
	state := cmd.Flag("state")
	if !state.Changed {
		return relayArchive{o.client()}, nil
	}
	dir := state.Value.String()
	if dir == "" {
		return nil, cli.Usagef("--state needs a directory")
	}
	store, err := history.OpenReadOnly(dir)
	if !errors.Is(err, history.ErrInUse) {
		return storeArchive{store}, err
	}
	if socket, _ := history.Running.In(dir); socket != "" {
		return relayArchive{mgmt.NewClient(socket)}, nil
	}
	return nil, fmt.Errorf("%w; if that is a relay, ask it with --socket", err)
}

type relayArchive struct{ *mgmt.Client }

func (a relayArchive) lookup(ctx context.Context, query, at string) (answer history.Answer, err error) {
	err = a.LookupAt(ctx, query, at, &answer)
	return answer, err
}

func (relayArchive) Close() {}

type storeArchive struct{ *history.Store }

func (a storeArchive) History(_ context.Context, from uint64, last, limit int) (mgmt.History, error) {
	revisions, err := a.List(from, last, cmp.Or(limit, math.MaxInt))
	return mgmt.History{Revisions: revisions}, err
}

func (a storeArchive) Diff(_ context.Context, from, to uint64) (mgmt.Report, error) {
	return a.Store.Diff(from, to)
}

func (a storeArchive) lookup(_ context.Context, query, at string) (history.Answer, error) {
	moment, err := history.ParseMoment(at)
	if err != nil {
		return history.Answer{}, err
	}
	return a.Lookup(query, moment, time.Now())
}
