package talkers

import (
	"cmp"
	"maps"
	"math"
	"net/netip"
	"slices"

	"mapbr/rules"
)

// A Report is the result of a measurement. mgmt.Talkers describes its fields.
type Report struct {
	Talkers      []Talker
	Seconds      float64
	LostSamples  int
	All, Unnamed Rates
}

// A Talker is one subscriber and its traffic.
type Talker struct {
	Domain           string
	IPv4             string
	PSID, PSIDLength int
	IPv6Prefix       netip.Prefix
	IPv6Address      netip.Addr
	LocalAddress     netip.Addr
	Rates
	To, From float64
}

// Rates are estimates for one second.
type Rates struct {
	Packets, Bits float64
	Error         float64
	Samples       int
	Drops         map[string]float64
}

// maxScans bounds the searches for a binding by its IPv6 address, each of which reads all bindings.
const maxScans = 20

// confidence is how many standard deviations hold 95% of a normal distribution.
const confidence = 1.96

func (t *tally) report(table *rules.Table, seconds float64, limit int) Report {
	t.nameSenders(table, limit)
	scale := t.scale()
	report := Report{Seconds: seconds, LostSamples: t.lost, All: t.all.rates(scale, seconds), Unnamed: t.others.rates(scale, seconds)}
	for _, s := range t.largest(limit) {
		r := t.rows[s]
		talker := Talker{
			Domain: s.domain, PSID: int(s.psid), PSIDLength: int(s.psidLength), IPv6Prefix: s.ipv6, IPv6Address: s.address, LocalAddress: s.local,
			Rates: r.rates(scale, seconds), To: scale * r.to / seconds, From: scale * r.from / seconds,
		}
		if s.ipv4.IsSingleIP() {
			talker.IPv4 = s.ipv4.Addr().String()
		} else if s.ipv4.IsValid() {
			talker.IPv4 = s.ipv4.String()
		}
		report.Talkers = append(report.Talkers, talker)
	}
	return report
}

func (t *tally) largest(limit int) []subscriber {
	type ranked struct {
		subscriber
		size float64
	}
	all := make([]*ranked, 0, len(t.rows))
	for s, r := range t.rows {
		all = append(all, &ranked{s, t.size(r)})
	}
	slices.SortFunc(all, func(a, b *ranked) int {
		return cmp.Or(cmp.Compare(b.size, a.size), a.address.Compare(b.address), a.local.Compare(b.local))
	})
	largest := make([]subscriber, min(len(all), limit))
	for i := range largest {
		largest[i] = all[i].subscriber
	}
	return largest
}

// nameSenders finds the bindings of the senders that are known only by their address: among the
// other rows, or for the largest, in the table.
func (t *tally) nameSenders(table *rules.Table, limit int) {
	rename := func(address netip.Addr, to subscriber) {
		from := subscriber{address: address}
		if r := t.rows[from]; r != nil && from != to {
			delete(t.rows, from)
			t.rows[to] = cmp.Or(t.rows[to], new(row))
			t.rows[to].merge(r)
		}
	}
	for _, s := range slices.Collect(maps.Keys(t.rows)) {
		if s.domain != "" {
			rename(s.address, s)
		}
	}
	unnamed := slices.DeleteFunc(t.largest(limit), func(s subscriber) bool { return s.domain != "" })
	for _, s := range unnamed[:min(len(unnamed), maxScans)] {
		if found, err := table.ByIPv6(netip.PrefixFrom(s.address, s.address.BitLen())); err == nil {
			rename(s.address, fromTable(found[0]))
		}
	}
}

// rates returns the estimates as if each sample's weight were multiplied by scale.
func (r *row) rates(scale, seconds float64) Rates {
	variance := scale*scale*r.variance + scale*(scale-1)*r.packets
	rates := Rates{
		Packets: scale * r.packets / seconds, Bits: 8 * scale * r.bytes / seconds, Samples: r.samples, Drops: map[string]float64{},
		Error: (confidence*math.Sqrt(variance) + scale*r.maybeForgotten) / seconds,
	}
	for v, packets := range r.drops {
		rates.Drops[v.String()] = scale * packets / seconds
	}
	return rates
}
