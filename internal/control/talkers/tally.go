package talkers

import (
	"maps"
	"slices"

	"mapbr/dataplane"
	"mapbr/internal/control/sampling"
)

// maxRows bounds the memory of one measurement.
const maxRows = 16384

// A row sums the weights of some samples.
type row struct {
	samples        int
	packets, bytes float64
	to, from       float64 // packets
	variance       float64 // of packets
	maybeForgotten float64 // the most packets that the row may have had before it was evicted
	drops          map[dataplane.Verdict]float64
}

func (r *row) add(p *sampling.Packet) {
	weight := float64(p.Weight)
	r.samples++
	r.packets += weight
	r.bytes += weight * float64(p.Size)
	r.variance += weight * (weight - 1)
	if p.Verdict.IsDrop() {
		r.addDrops(p.Verdict, weight)
	}
}

func (r *row) addDrops(v dataplane.Verdict, packets float64) {
	if r.drops == nil {
		r.drops = map[dataplane.Verdict]float64{}
	}
	r.drops[v] += packets
}

func (r *row) merge(other *row) {
	r.samples += other.samples
	r.packets += other.packets
	r.bytes += other.bytes
	r.to += other.to
	r.from += other.from
	r.variance += other.variance
	r.maybeForgotten += other.maybeForgotten
	for v, packets := range other.drops {
		r.addDrops(v, packets)
	}
}

// A tally is one measurement.
type tally struct {
	byBits bool
	rows   map[subscriber]*row
	all    row
	others row // the samples that name no subscriber

	lost       int     // samples
	lostWeight float64 // the frames that they stood for
	weight     float64 // the frames that the other samples stand for

	forgotten float64 // the most packets that an evicted row may have had
}

func (t *tally) size(r *row) float64 {
	if t.byBits {
		return r.bytes
	}
	return r.packets
}

func (t *tally) add(p *sampling.Packet, from, to subscriber) {
	t.lost += int(p.Lost)
	t.lostWeight += float64(p.LostWeight)
	t.weight += float64(p.Weight)
	if p.Verdict == dataplane.Held { // Its datagram is sampled in its place.
		return
	}
	t.all.add(p)
	if from == nobody && to == nobody {
		t.others.add(p)
	}
	if from != nobody {
		r := t.row(from)
		r.add(p)
		r.from += float64(p.Weight)
	}
	if to != nobody {
		r := t.row(to)
		if r.to += float64(p.Weight); to != from {
			r.add(p)
		}
	}
}

// scale makes up for lost samples. Nobody knows whose they were, so every row gets its share.
func (t *tally) scale() float64 { return 1 + t.lostWeight/max(t.weight, 1) }

func (t *tally) row(s subscriber) *row {
	r := t.rows[s]
	if r == nil {
		if len(t.rows) == maxRows {
			t.evict()
		}
		r = &row{maybeForgotten: t.forgotten}
		t.rows[s] = r
	}
	return r
}

// evict forgets the smaller half of the rows, and keeps a bound on what that hides, as lossy counting does.
func (t *tally) evict() {
	sizes := make([]float64, 0, len(t.rows))
	for _, r := range t.rows {
		sizes = append(sizes, t.size(r))
	}
	slices.Sort(sizes)
	median := sizes[len(sizes)/2]
	maps.DeleteFunc(t.rows, func(_ subscriber, r *row) bool {
		if t.size(r) > median {
			return false
		}
		t.forgotten = max(t.forgotten, r.packets+r.maybeForgotten)
		return true
	})
}
