package relay

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"text/tabwriter"

	"github.com/rs/zerolog"

	"mapbr/config"
	"mapbr/dataplane"
	"mapbr/internal/format/capfile"
	"mapbr/internal/format/textfile"
	"mapbr/mgmt"
)

// ReplayFile is Replay from one capture to another. A capture that is damaged
// further on is replayed up to there, and has both counters and an error.
func ReplayFile(c *config.Config, inPath, outPath string, log zerolog.Logger) (mgmt.Stats, error) {
	in, err := capfile.Open(inPath)
	if err != nil {
		return mgmt.Stats{}, err
	}
	defer in.Close()
	if sameFile(inPath, outPath) {
		return mgmt.Stats{}, fmt.Errorf("%s is the input too; name another file with --out", outPath)
	}
	if sameFile(c.Path, outPath) {
		return mgmt.Stats{}, fmt.Errorf("%s is the configuration; name another file with --out", outPath)
	}
	out, err := capfile.Create(outPath)
	if err != nil {
		return mgmt.Stats{}, err
	}

	var cut, reassembled int
	var damage error
	next := func() (capfile.Packet, error) {
		p, err := in.Next()
		// The replay makes these anew from their fragments.
		for ; err == nil && p.Reassembled; p, err = in.Next() {
			reassembled++
		}
		if err != nil && !errors.Is(err, io.EOF) {
			damage, err = fmt.Errorf("%w; the packets before it were replayed", err), io.EOF
		}
		if p.Cut {
			cut++
		}
		return p, err
	}
	stats, err := Replay(c, next, out.Write, log)
	if cut > 0 {
		log.Warn().Msgf("%s: %d packets are truncated by the capture's snap length; capture with 'tcpdump -s 0'", inPath, cut)
	}
	if reassembled > 0 {
		log.Warn().Msgf("%s: left out %s that the capturing relay had reassembled; only fragments are replayed", inPath, textfile.Plural(reassembled, "datagram"))
	}
	return stats, cmp.Or(err, out.Close(), damage)
}

func sameFile(a, b string) bool {
	infoA, errA := os.Stat(a)
	infoB, errB := os.Stat(b)
	return errA == nil && errB == nil && os.SameFile(infoA, infoB)
}

// PrintVerdicts writes what became of the frames, for a person to read.
func PrintVerdicts(w io.Writer, s mgmt.Stats) error {
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintf(table, "%d frames received, %d sent\n", s.Received, s.Sent)
	for _, v := range dataplane.Verdicts() {
		if n := s.Verdicts[v.String()]; n > 0 {
			fmt.Fprintf(table, "  %v\t%d\t%s\n", v, n, v.Meaning())
		}
	}
	for _, f := range s.Filters {
		if f.Packets > 0 {
			fmt.Fprintf(table, "filter %q matched %d, and dropped %d\n", f.Name, f.Packets, f.Dropped.Packets)
		}
	}
	return table.Flush()
}
