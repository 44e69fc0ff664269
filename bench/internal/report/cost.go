package report

import (
	"cmp"
	"fmt"
	"math"
	"slices"
)

// These are the ways in which the model NIC spreads frames over several workers.
const (
	RSS      = "rss"      // by their addresses
	Scatter  = "scatter"  // in turn, so that the fragments of a datagram reach different workers
	Software = "software" // not at all: it has one queue, and the relay spreads them
)

// Cost is the time that a frame takes on the model NIC, in nanoseconds. With several workers, it
// is the time that they take together. All figures include the NIC's own.
type Cost struct {
	Workload  string `json:"workload"`
	Title     string `json:"title"`
	Workers   int    `json:"workers"`
	Spreading string `json:"spreading"`

	Median float64 `json:"median_ns"` // of the rounds
	Fast   float64 `json:"fast_ns"`   // a tenth of the rounds were faster
	Mean   float64 `json:"mean_ns"`
	NIC    float64 `json:"nic_ns"` // the median without the relay
}

// NewCost summarises the rounds with the relay and without.
func NewCost(rounds, bare []float64) Cost {
	c := Cost{Median: Median(rounds), Fast: slices.Sorted(slices.Values(rounds))[len(rounds)/10], NIC: Median(bare)}
	for _, round := range rounds {
		c.Mean += round / float64(len(rounds))
	}
	return c
}

// Scaling compares two workers with one, measured in turn.
type Scaling struct {
	One    Cost    `json:"one"`
	Two    Cost    `json:"two"`
	Target float64 `json:"target,omitempty"` // the least that two workers should gain
}

func (s Scaling) name() string { return fmt.Sprintf("%s, %s", s.Two.Workload, s.Two.Spreading) }

func (r *Report) cost(workload string) (Cost, bool) {
	i := slices.IndexFunc(r.Costs, func(c Cost) bool { return c.Workload == workload })
	if i < 0 {
		return Cost{}, false
	}
	return r.Costs[i], true
}

func (p *page) costs(costs []Cost) {
	if len(costs) == 0 {
		return
	}
	t := table{{"Workload", "Name", "ns a frame", "Mpps"}}
	for _, c := range costs {
		t.add(c.Title, "`"+c.Workload+"`", tenths(c.Median), tenths(1e3/c.Median))
	}
	p.table("One worker on the model NIC", t)
	slowest := slices.MaxFunc(costs, func(a, b Cost) int { return cmp.Compare(a.Median, b.Median) })
	p.printf("\nBursts have 32 frames, which are cold in the cache. Each figure includes the NIC's own %s ns.\n",
		tenths(Median(each(costs, func(c Cost) float64 { return c.NIC }))))
	p.printf("The slowest frames are those of `%s`, at %s ns.\n", slowest.Workload, tenths(slowest.Median))
}

func (p *page) scaling(all []Scaling) {
	how := map[string]string{RSS: "RSS", Scatter: "frame by frame", Software: "in software, from one queue"}
	t := table{{"Workload", "Spread", "One worker, Mpps", "Two", "Two ÷ one", "Target"}}
	for _, s := range all {
		gain := s.One.Median / s.Two.Median
		t.add(s.Two.Title, how[s.Two.Spreading], tenths(1e3/s.One.Median), tenths(1e3/s.Two.Median), decimal(gain), judge(gain, s.Target))
	}
	p.table("Two workers on the model NIC", t)
}

// imixOnTheWire is the mean bytes of an IMIX frame in the tunnel, with its preamble and gap.
// The tunnel's side fills first.
const imixOnTheWire = (7*64+4*594+1478)/12.0 + 40 + 20

// estimate works out how many cores fill 100 Gbit/s with IMIX.
func (p *page) estimate(r *Report) {
	to, hasTo := r.cost("imix-to")
	from, hasFrom := r.cost("imix-from")
	if !hasTo || !hasFrom {
		return
	}
	const mpps = 100e3 / 8 / imixOnTheWire
	t := table{{"100 Gbit/s of IMIX", "Mpps", "ns a frame", "Cores' worth of work", "Cores, each at most half busy"}}
	row := func(title string, mpps, nanoseconds float64) {
		cores := mpps * nanoseconds / 1e3
		t.add(title, tenths(mpps), tenths(nanoseconds), decimal(cores), fmt.Sprint(math.Ceil(2*cores)))
	}
	row("To subscribers", mpps, to.Median)
	row("From subscribers", mpps, from.Median)
	row("Each way at once", 2*mpps, (to.Median+from.Median)/2)
	p.table("An estimate of the cores for 100 Gbit/s", t)
	p.printf("\n**This is an estimate, not a measurement.** It is the frame rate times the cost on the model NIC, for frames of %.0f bytes\n"+
		"on the wire in the tunnel. A real driver, PCIe and the memory bus all add to it.\n", imixOnTheWire)
}
