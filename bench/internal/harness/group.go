package harness

import (
	"context"

	"mapbr/bench/internal/forwarder"
	"mapbr/bench/internal/loadgen"
	"mapbr/bench/internal/report"
	"mapbr/bench/internal/scenario"
	"mapbr/internal/tool/workload"
)

// A job is a scenario's workload, with what is worked out once for all of its runs.
type job struct {
	*workload.Workload
	direction workload.Direction
	relayed   workload.Expectation
	bursts    []int           // testpmd's burst sizes, set by chooseBursts
	others    map[string]*job // by name, the jobs of the peers that are mapbr on another workload
}

func newJob(s scenario.Scenario) (*job, error) {
	w, err := s.Build()
	if err != nil {
		return nil, err
	}
	return &job{Workload: w, direction: s.Direction, relayed: w.Relayed(), others: map[string]*job{}}, nil
}

// plain returns the job of a peer that is mapbr on plain MAP-E, in the same direction.
func (j *job) plain(name string) (_ *job, err error) {
	if j.others[name] == nil {
		s := scenario.Plain(j.direction)
		if name == smallTableManyFlows {
			s.Flows = scenario.ManyFlows
		}
		j.others[name], err = newJob(s)
	}
	return j.others[name], err
}

// A group is the runs that take turns on the worker's CPU.
type group struct {
	*harness
	depth int  // the size of each receive queue
	alone bool // whether the group has one run, which is then never paused
	runs  []*run
}

func (g *group) close() {
	for _, r := range g.runs {
		r.close()
	}
}

func (g *group) add(ctx context.Context, r *run, j *job) (*run, error) {
	g.runs, r.alone, r.load = append(g.runs, r), g.alone, j.Workload
	return r, r.attach(ctx, loadgen.Link{Depth: g.depth, Hugepages: g.Machine.Hugepages})
}

func (g *group) startMapbr(ctx context.Context, name, program string, j *job) (*run, error) {
	relay, err := forwarder.Mapbr(ctx, g.Machine, program, j.Workload)
	if err != nil {
		return nil, err
	}
	return g.addRelay(ctx, name, relay, j)
}

func (g *group) addRelay(ctx context.Context, name string, relay *forwarder.Relay, j *job) (*run, error) {
	return g.add(ctx, &run{name: name, relay: relay, process: relay.Process, expected: j.relayed}, j)
}

// startAll starts each mapbr build, and then each peer that the options include.
func (g *group) startAll(ctx context.Context, j *job, peers []peer) error {
	for i, program := range g.Programs {
		if _, err := g.startMapbr(ctx, g.programName(i), program, j); err != nil {
			return err
		}
	}
	for _, p := range peers {
		if err := g.startPeer(ctx, p.name, j); err != nil {
			return err
		}
	}
	return nil
}

func (g *group) startPeer(ctx context.Context, name string, j *job) (err error) {
	switch name {
	case report.Testpmd:
		return g.startTestpmds(ctx, j, j.bursts)
	case report.VPP:
		return g.startVPPs(ctx, j)
	case unconfigured:
		bare, load := *j, *j.Workload
		bare.Workload, load.Extras = &load, workload.Extras{}
		_, err = g.startMapbr(ctx, name, g.Programs[0], &bare)
		return err
	}
	if j, err = j.plain(name); err == nil {
		_, err = g.startMapbr(ctx, name, g.Programs[0], j)
	}
	return err
}

func (g *group) startVPPs(ctx context.Context, j *job) error {
	for i, prefix := range g.VPPPrefixes {
		process, err := forwarder.VPP(ctx, g.Machine, prefix, j.Workload)
		if err != nil {
			return err
		}
		if _, err := g.add(ctx, &run{name: g.vppName(i), announces: true, process: process, expected: j.Unassembled()}, j); err != nil {
			return err
		}
	}
	return nil
}
