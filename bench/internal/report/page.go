package report

import (
	"fmt"
	"math"
	"strings"
	"time"
	"unicode/utf8"
)

type page struct{ strings.Builder }

func (p *page) printf(format string, args ...any) { fmt.Fprintf(p, format, args...) }

// A table is rows of cells under a row of headings.
type table [][]string

func (t *table) add(cells ...string) { *t = append(*t, cells) }

// table writes t unless it is empty, padded so that it reads well in a terminal too.
func (p *page) table(title string, t table) {
	if len(t) == 1 {
		return
	}
	widths := make([]int, len(t[0]))
	for _, row := range t {
		for i, cell := range row {
			widths[i] = max(widths[i], utf8.RuneCountInString(cell))
		}
	}
	p.printf("\n### %s\n\n", title)
	for n, row := range t {
		for i, cell := range row {
			p.printf("| %-*s ", widths[i], cell)
		}
		p.printf("|\n")
		if n == 0 {
			for _, width := range widths {
				p.printf("|%s", strings.Repeat("-", width+2))
			}
			p.printf("|\n")
		}
	}
}

// markTarget returns a target, marked as met or missed.
func markTarget(target string, met bool) string {
	if met {
		return target + ": met"
	}
	return target + ": **missed**"
}

// judge marks a least value as met or missed. A target of 0 is none.
func judge(value, target float64) string {
	if target == 0 {
		return ""
	}
	return markTarget(decimal(target), value >= target)
}

// significant formats v with at least two significant digits, so that a small loss does not read as none.
func significant(v float64) string {
	places := 2
	if v > 0 {
		places = max(places, 1-int(math.Floor(math.Log10(v))))
	}
	return fmt.Sprintf("%.*f", places, v)
}

func decimal(v float64) string       { return fmt.Sprintf("%.2f", v) }
func tenths(v float64) string        { return fmt.Sprintf("%.1f", v) }
func percent(share float64) string   { return fmt.Sprintf("%.2f%%", 100*share) }
func mebibytes(bytes int64) string   { return fmt.Sprintf("%.1f", float64(bytes)/(1<<20)) }
func micros(d time.Duration) string  { return fmt.Sprintf("%.1f", d.Seconds()*1e6) }
func seconds(d time.Duration) string { return fmt.Sprintf("%.2f s", d.Seconds()) }
