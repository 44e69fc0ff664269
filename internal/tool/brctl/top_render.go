package brctl

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"

	"mapbr/internal/format/textfile"
)

// A page is the size of a terminal. The zero value is plain text of any size.
type page struct{ width, height int }

// A section is a table whose rows may each end in a sparkline.
type section struct {
	*table
	series []func(*rates) float64
	full   float64 // the value that fills a sparkline; 0: its own highest
}

func (s *section) plot(series func(*rates) float64, cells ...any) {
	s.add(cells...)
	s.series = append(s.series, series)
}

// render returns the lines of the view, up to the height of the page.
func (v *view) render(p page) []string {
	lines := []string{headline(v.status) + "; routes " + describeRoutes(v.status.Routes)}
	switch {
	case v.err != nil:
		lines = []string{textfile.Printable(v.err.Error()), "Trying again; q quits."}
	case len(v.history) == 0:
		lines = append(lines, "", "Measuring...")
	default:
		now := &v.history[len(v.history)-1]
		sections := []section{totals(now), v.workers(now), v.drops(now), v.busiest(), v.ports(now), domains(now)}
		for i, rows := range shareRows(sections, p.height) {
			if rows > 0 {
				lines = append(append(lines, ""), sections[i].render(v.history, rows, p)...)
			}
		}
	}
	if p == (page{}) {
		return lines
	}
	lines = append(lines, make([]string, max(p.height-len(lines), 0))...)[:p.height]
	for i, line := range lines {
		lines[i] = clip(line, p.width)
	}
	return lines
}

// clip drops the words that do not fit, since half a number would mislead.
func clip(line string, width int) string {
	unstyled := strings.NewReplacer(bold, "", plain, "")
	for columns(unstyled.Replace(line)) > width {
		line = line[:max(strings.LastIndexByte(line, ' '), 0)]
	}
	if strings.Contains(line, bold) && !strings.Contains(line, plain) {
		line += plain
	}
	return line
}

// shareRows divides a page's lines among the sections, giving a row to each in turn.
func shareRows(sections []section, height int) []int {
	const overhead = 2 // an empty line and the headings
	rows, left := make([]int, len(sections)), cmp.Or(height, math.MaxInt)-1
	for dealt := true; dealt; {
		dealt = false
		for i, s := range sections {
			cost := 1
			if rows[i] == 0 {
				cost += overhead
			}
			if rows[i] < len(s.rows)-1 && cost <= left {
				rows[i], left, dealt = rows[i]+1, left-cost, true
			}
		}
	}
	return rows
}

func (s *section) render(history []rates, rows int, p page) []string {
	hidden := len(s.rows) - 1 - rows
	s.rows = s.rows[:1+rows]
	lines := s.lines()
	if p == (page{}) {
		return lines
	}
	width := 0
	for _, line := range lines {
		width = max(width, columns(line)+2)
	}
	history = history[max(len(history)-max(p.width-width, 0), 0):]
	for i, series := range s.series[:min(rows, len(s.series))] {
		lines[1+i] += strings.Repeat(" ", width-columns(lines[1+i])) + sparkline(history, series, s.full)
	}
	if lines[0] = bold + lines[0] + plain; hidden > 0 {
		lines[0] += fmt.Sprintf("  (%d more)", hidden)
	}
	return lines
}

// sparkline draws a series. Only zero is blank, so that even the smallest value shows.
func sparkline(history []rates, series func(*rates) float64, full float64) string {
	levels := []rune(" ▁▂▃▄▅▆▇█")
	for i := range history {
		full = max(full, series(&history[i]))
	}
	line := make([]rune, len(history))
	for i := range history {
		line[i] = levels[int(math.Ceil(series(&history[i])/cmp.Or(full, 1)*float64(len(levels)-1)))]
	}
	return string(line)
}

func totals(now *rates) section {
	s := section{table: newTable("TOTAL", ">PACKETS/S", ">BITS/S")}
	s.plot(func(r *rates) float64 { return r.Received.Packets }, "received", scaled(now.Received.Packets), scaled(now.Received.Bits))
	s.plot(func(r *rates) float64 { return r.Sent.Packets }, "sent", scaled(now.Sent.Packets), scaled(now.Sent.Bits))
	s.plot(func(r *rates) float64 { return r.Dropped }, "dropped", scaled(now.Dropped))
	s.plot(func(r *rates) float64 { return r.Missed }, "missed", scaled(now.Missed))
	return s
}

func (v *view) workers(now *rates) section {
	s := section{table: newTable("WORKER", ">CPU", ">PACKETS/S", ">MAX GAP", ">  LOAD"), full: 1}
	for i, w := range now.Workers {
		load := percent(w.Load)
		if i < len(v.status.Workers) && !v.status.Workers[i].Polling {
			load = "STUCK"
		}
		s.plot(func(r *rates) float64 { return r.Workers[i].Load }, w.ID, w.CPU, scaled(w.Received.Packets), span(w.GapSeconds), load)
	}
	return s
}

// drops returns the section of drop reasons, ordered by rate and then by total.
func (v *view) drops(now *rates) section {
	s := section{table: newTable("DROP REASON", ">PACKETS/S", ">IN ALL")}
	names := largestFirst(v.stats.Verdicts)
	slices.SortStableFunc(names, func(a, b string) int { return cmp.Compare(now.Verdicts[b], now.Verdicts[a]) })
	for _, name := range names {
		if isDrop(name) {
			s.plot(func(r *rates) float64 { return r.Verdicts[name] }, name, scaled(now.Verdicts[name]), scaled(float64(v.stats.Verdicts[name])))
		}
	}
	return s
}

func (v *view) busiest() section {
	s := section{table: newTable("TALKER", ">PSID", "CE", ">PACKETS/S", ">ERROR", ">BITS/S", ">DROPS/S")}
	for i := range v.talkers {
		t, dropped := &v.talkers[i], 0.0
		for _, packets := range t.Drops {
			dropped += packets
		}
		s.add(cmp.Or(t.IPv4, "-"), talkerPSID(t), talkerCE(t), scaled(t.Packets), margin(&t.Estimate), scaled(t.Bits), scaled(dropped))
	}
	return s
}

func (v *view) ports(now *rates) section {
	s := section{table: newTable("PORT", "LINK", ">RX PACKETS/S", ">BITS/S", ">TX PACKETS/S", ">BITS/S", ">MISSED/S")}
	for i, p := range now.Ports[:min(len(now.Ports), len(v.status.Ports))] {
		s.add(p.Name, describeLink(v.status.Ports[i]), scaled(p.Received.Packets), scaled(p.Received.Bits),
			scaled(p.Sent.Packets), scaled(p.Sent.Bits), scaled(p.Missed))
	}
	return s
}

// domains returns the section of domains, the busiest first.
func domains(now *rates) section {
	s := section{table: newTable("DOMAIN", ">TO PACKETS/S", ">BITS/S", ">FROM PACKETS/S", ">BITS/S")}
	packets := func(d domainRates) float64 { return d.ToSubscribers.Packets + d.FromSubscribers.Packets }
	for _, d := range slices.SortedStableFunc(slices.Values(now.Domains), func(a, b domainRates) int { return cmp.Compare(packets(b), packets(a)) }) {
		s.add(d.Name, scaled(d.ToSubscribers.Packets), scaled(d.ToSubscribers.Bits), scaled(d.FromSubscribers.Packets), scaled(d.FromSubscribers.Bits))
	}
	return s
}
