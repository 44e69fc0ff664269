package brctl

import (
	"context"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"math"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"mapbr/internal/control/history"
	"mapbr/internal/format/textfile"
	"mapbr/internal/format/value"
	"mapbr/internal/tool/cli"
)

// lookupAt is brctl lookup in the history.
func lookupAt(cmd *cobra.Command, opts *options, query, at string) error {
	if !cmd.Flags().Changed("at") {
		at = time.Now().Format(time.RFC3339Nano)
	}
	if _, err := history.ParseMoment(at); err != nil {
		return cli.Usagef("--at: %v", err)
	}
	a, err := opts.openArchive(cmd)
	if err != nil {
		return err
	}
	answer, err := a.lookup(cmd.Context(), query, at)
	a.Close()
	if err != nil {
		return err
	}
	return opts.report(cmd, answer, func(w io.Writer) {
		printLookup(w, answer.Result)
		until := "now"
		if !answer.Until.IsZero() {
			until = localTime(answer.Until)
		}
		fmt.Fprintf(w, "%-14s%d, in force from %s until %s\n", "Revision", answer.Revision, localTime(answer.From), until)
	})
}

// A batchRow is one request of an abuse desk, with its answer.
type batchRow struct {
	Line    int             `json:"line"`
	Address string          `json:"address"`
	Port    string          `json:"port"`
	Time    string          `json:"time"`
	Answer  *history.Answer `json:"subscriber,omitempty"`
	Error   string          `json:"error,omitempty"`

	at time.Time
}

// lookupBatch is brctl lookup --batch. A bad row gets its reason, and the others their answers.
func lookupBatch(cmd *cobra.Command, opts *options, path string) error {
	rows, err := readBatch(cmd, path)
	if err != nil {
		return err
	}
	a, err := opts.openArchive(cmd)
	if err != nil {
		return err
	}
	err = answerAll(cmd.Context(), a, rows)
	a.Close()
	if err != nil {
		return err
	}
	if err := opts.report(cmd, map[string]any{"lookups": rows}, func(w io.Writer) { printBatch(w, rows) }); err != nil {
		return err
	}
	if slices.ContainsFunc(rows, func(r *batchRow) bool { return r.Error != "" }) {
		return cli.ErrReported
	}
	return nil
}

func answerAll(ctx context.Context, a archive, rows []*batchRow) error {
	if _, err := a.History(ctx, 0, 1, 1); err != nil { // or each row would say that no relay is running
		return err
	}
	// In the order of time, the rules of each revision are compiled only once.
	for _, row := range slices.SortedFunc(slices.Values(rows), func(a, b *batchRow) int { return a.at.Compare(b.at) }) {
		if row.Error == "" {
			row.answer(ctx, a)
		}
	}
	return nil
}

func readBatch(cmd *cobra.Command, path string) ([]*batchRow, error) {
	var report textfile.Report
	table, err := textfile.OpenTable(path, []textfile.Column{{Name: "address", Required: true}, {Name: "port"}, {Name: "time", Required: true}}, &report)
	if err != nil {
		return nil, fmt.Errorf("cannot read %s: %w", textfile.Printable(path), err)
	}
	defer table.Close()
	rows := []*batchRow{}
	for table.Next() {
		v := table.Values()
		row := &batchRow{Line: table.Place().Line, Address: strings.Clone(v[0]), Port: strings.Clone(v[1]), Time: strings.Clone(v[2])}
		if row.at, err = history.ParseTime(row.Time); err != nil {
			row.Error = err.Error()
		}
		rows = append(rows, row)
	}
	if line := table.UnfinishedLine(); line > 0 { // a port that has lost a digit is somebody else's
		cmd.PrintErrf("warning: %s:%d: the file ends in the middle of this line, as if cut short; check that it was copied whole\n", textfile.Printable(path), line)
	}
	problems, _ := errors.AsType[textfile.Problems](report.Err())
	if len(rows) == 0 || report.Full() {
		return rows, report.Err()
	}
	for _, p := range problems { // a row that cannot be read must not hold up the others
		rows = append(rows, &batchRow{Line: p.Line, Error: p.String()})
	}
	slices.SortStableFunc(rows, func(a, b *batchRow) int { return a.Line - b.Line })
	return rows, nil
}

func (r *batchRow) answer(ctx context.Context, a archive) {
	var answer history.Answer
	query, err := r.query()
	if err == nil {
		answer, err = a.lookup(ctx, query, r.at.Format(time.RFC3339Nano))
	}
	switch {
	case err != nil:
		r.Error = err.Error()
	case answer.Matches > 1: // a row has room for one, who would be taken for the only one
		r.Error = fmt.Sprintf("%s subscribers match; brctl lookup --at lists them", textfile.Count(answer.Matches))
	default:
		r.Answer = &answer
	}
}

func (r *batchRow) query() (string, error) {
	if r.Port == "" {
		return r.Address, nil
	}
	address, err := netip.ParseAddr(r.Address)
	if err != nil {
		return "", fmt.Errorf("%s is not an address", textfile.Quote(r.Address))
	}
	port, err := value.Number(r.Port, math.MaxUint16)
	return netip.AddrPortFrom(address, uint16(port)).String(), err
}

func printBatch(w io.Writer, rows []*batchRow) {
	records := [][]string{{"address", "port", "time", "domain", "ipv6_prefix", "ipv6_address", "psid", "psid_length", "revision", "error"}}
	for _, r := range rows {
		record := []string{r.Address, r.Port, r.Time, "", "", "", "", "", "", r.Error}
		if a := r.Answer; a != nil {
			prefix, address := a.IPv6Prefix.String(), a.IPv6Address.String()
			if a.Branch != nil {
				prefix, address = "", a.LocalAddress.String()
			}
			copy(record[3:], []string{a.Domain, prefix, address, strconv.Itoa(a.PSID), strconv.Itoa(a.PSIDLength), fmt.Sprint(a.Revision)})
		}
		for i, cell := range record {
			record[i] = textfile.Printable(cell)
		}
		records = append(records, record)
	}
	_ = csv.NewWriter(w).WriteAll(records) // as with all text output, a closed pipe is no error
}
