package lcore

import "time"

// A Script replaces the polling of ports and the clock, so that a replay gives
// the same result on every run.
type Script struct{ Steps []Step }

// A Step is the arrival of one frame.
type Step struct {
	At   time.Duration // never before the previous step
	Port uint8
	Sent uint32 // set by the worker: how many frames left in answer
}

// scripted is the transport of a worker that follows a Script.
type scripted struct {
	queues
	script *Script
	next   int
}

func (t *scripted) exchange(s *Shift) round {
	steps := t.script.Steps
	before := s.sent()
	t.Flush()
	t.TakeRefused(s.Counters.Unsent)
	if t.settle(s); t.next > 0 {
		steps[t.next-1].Sent = uint32(s.sent() - before)
	}
	if t.next == len(steps) {
		return round{last: true}
	}
	step := steps[t.next]
	t.next++
	return round{Received: t.ExchangeOne(int(step.Port)), scripted: true, at: step.At}
}

func (s *Shift) sent() (frames uint64) {
	for _, p := range s.Ports {
		frames += p.Sent
	}
	return frames
}
