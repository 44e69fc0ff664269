// Package scenario names the workloads of the benchmarks.
package scenario

import (
	"fmt"
	"slices"

	"mapbr/internal/tool/workload"
	"mapbr/rules"
)

// The usual numbers of flows and bindings.
const (
	FewFlows  = 4096
	ManyFlows = 200_000
	Million   = 1_000_000
)

// A Scenario describes a workload, which can take seconds to build.
type Scenario struct {
	Family      string // the name without the direction
	Name, Title string
	Direction   workload.Direction
	Flows       int

	domains func() []rules.Domain
	links   []workload.Link
	traffic traffic
	extras  func([]workload.Flow) workload.Extras // with these, the far ends are all over the Internet
	duplex  bool                                  // the other direction is sent too
}

type traffic func([]workload.Flow, workload.Direction) *workload.Traffic

// Build makes the scenario's workload.
func (s Scenario) Build() (*workload.Workload, error) {
	domains := s.domains()
	flows, err := workload.EvenFlows(domains, s.Flows)
	if err != nil {
		return nil, err
	}
	var extras workload.Extras
	if s.extras != nil {
		flows, extras = workload.WorldWide(flows), s.extras(flows)
	}
	all := []*workload.Traffic{s.traffic(flows, s.Direction)}
	if s.duplex {
		all = append(all, s.traffic(flows, 1-s.Direction))
	}
	w := workload.New(domains, s.links, all...)
	w.Extras = extras
	return w, nil
}

// Find returns the scenario of a name, such as map-e-to.
func Find(name string) (Scenario, bool) {
	all := All()
	i := slices.IndexFunc(all, func(s Scenario) bool { return s.Name == name })
	if i < 0 {
		return Scenario{}, false
	}
	return all[i], true
}

// Plain returns small MAP-E packets, with which all else is compared.
func Plain(d workload.Direction) Scenario {
	s, _ := Find("map-e-" + d.String())
	return s
}

// Bindings returns small packets to the subscribers of a million bindings.
func Bindings() Scenario {
	s, _ := Find("bindings-to")
	return s
}

// Flood returns a flood of first fragments amid honest traffic.
func Flood(kind workload.Flood) Scenario {
	s := Plain(workload.ToSubscribers) // The flood sets its own direction.
	s.traffic = func(flows []workload.Flow, _ workload.Direction) *workload.Traffic { return kind.Traffic(flows) }
	return s
}

// A family is a scenario in one or both directions. What it leaves out is as in Plain.
type family struct {
	name, title string
	directions  []workload.Direction
	Scenario
}

// All returns every scenario.
func All() (all []Scenario) {
	for _, f := range families() {
		for _, d := range f.directions {
			s := f.Scenario
			s.Family, s.Direction = f.name, d
			s.Name, s.Title = fmt.Sprintf("%s-%v", f.name, d), fmt.Sprintf("%s, %v subscribers", f.title, d)
			if s.duplex {
				s.Name, s.Title = f.name, f.title
			}
			all = append(all, s.withDefaults())
		}
	}
	return all
}

func (s Scenario) withDefaults() Scenario {
	if s.Flows == 0 {
		s.Flows = FewFlows
	}
	if s.domains == nil {
		s.domains = fourRules(rules.MapE)
	}
	if s.links == nil {
		s.links = workload.Links(1)
	}
	if s.traffic == nil {
		s.traffic = sized(workload.Small)
	}
	return s
}
