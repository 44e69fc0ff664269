package report

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
)

// Merge adds the results of a later run on the same machine. They replace those of the same
// benchmarks, failures included. If the runs measured different versions, all are named.
func (r *Report) Merge(later *Report) error {
	if r.Machine != later.Machine {
		return fmt.Errorf("the runs are from different machines:\n  %s\n  %s", r.Machine, later.Machine)
	}
	if len(later.Rates) > 0 {
		if len(r.Rates) > 0 && (r.Starts != later.Starts || r.Rounds != later.Rounds || r.Turn != later.Turn) {
			return errors.New("the top rates were measured with different --starts, --rounds or --turn")
		}
		r.Starts, r.Rounds, r.Turn = later.Starts, later.Rounds, later.Turn
	}
	versions := map[string]string{}
	maps.Copy(versions, r.Versions)
	for name, version := range later.Versions {
		if known := versions[name]; known == "" {
			versions[name] = version
		} else if !slices.Contains(strings.Split(known, ", "), version) {
			versions[name] += ", " + version
		}
	}
	r.Versions = versions
	r.Failures = append(slices.DeleteFunc(r.Failures, func(failure string) bool {
		name, _, _ := strings.Cut(failure, ":")
		return slices.Contains(later.Benchmarks, name)
	}), later.Failures...)

	replace(&r.Benchmarks, later.Benchmarks, func(name string) string { return name })
	replace(&r.Rates, later.Rates, func(c Comparison) string { return c.Workload })
	replace(&r.Costs, later.Costs, func(c Cost) string { return c.Workload })
	replace(&r.Scalings, later.Scalings, Scaling.name)
	replace(&r.Floods, later.Floods, func(f Flood) string { return f.Title })
	replace(&r.Stalls, later.Stalls, func(s Stall) string { return s.Mapbr[0].Condition })
	replace(&r.Latencies, later.Latencies, func(t Paced) string { return t.Condition + t.Name })
	replace(&r.Loads, later.Loads, func(l Load) int { return l.Bindings })
	replace(&r.LiveBindings, later.LiveBindings, func(LiveBindings) bool { return true })
	replace(&r.Outages, later.Outages, func(o Outage) string { return o.Event })
	return nil
}

// replace puts each later row in the place of the one with its key, or else at the end.
func replace[T any, K comparable](rows *[]T, later []T, key func(T) K) {
	for _, row := range later {
		if i := slices.IndexFunc(*rows, func(old T) bool { return key(old) == key(row) }); i >= 0 {
			(*rows)[i] = row
		} else {
			*rows = append(*rows, row)
		}
	}
}
