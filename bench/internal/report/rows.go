package report

import (
	"fmt"
	"slices"
)

// Lacks names the rows of an earlier report's tables that r does not have.
func (r *Report) Lacks(earlier *Report) []string {
	rows := r.rows()
	return slices.DeleteFunc(earlier.rows(), func(row string) bool { return slices.Contains(rows, row) })
}

// rows names what each row of the tables measures.
func (r *Report) rows() (rows []string) {
	add := func(what, program string) { rows = append(rows, fmt.Sprintf("%s (%s)", what, program)) }
	for _, c := range r.Rates {
		for _, rate := range c.Rates {
			add(c.Workload, rate.Name)
		}
	}
	for _, c := range r.Costs {
		add("worker: "+c.Workload, Mapbr)
	}
	for _, s := range r.Scalings {
		add("two workers: "+s.name(), Mapbr)
	}
	for _, f := range r.Floods {
		add("flood: "+f.Title, Mapbr)
	}
	for _, s := range r.Stalls {
		add("stalls: "+s.Mapbr[0].Condition, Mapbr)
		if len(s.Testpmd) > 0 {
			add("stalls: "+s.Mapbr[0].Condition, Testpmd)
		}
	}
	for _, trial := range r.Latencies {
		add("latency: "+trial.Condition, trial.Name)
	}
	for _, l := range r.Loads {
		add(fmt.Sprintf("loading %d bindings", l.Bindings), Mapbr)
	}
	for range r.LiveBindings {
		add("live bindings", Mapbr)
	}
	for _, o := range r.Outages {
		add("outage: "+o.Event, Mapbr)
	}
	return rows
}
