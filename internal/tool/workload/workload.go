package workload

import (
	"fmt"
	"maps"
	"slices"

	"mapbr/filter"
	"mapbr/internal/softwire/verdict"
	"mapbr/rules"
)

// A Workload is a relay's domains and ports, and the frames that arrive on those.
type Workload struct {
	Domains []rules.Domain
	Links   []Link // by port; even ports face the Internet, and odd ones the subscribers
	Streams []Stream
	Extras
}

// Extras are what the relay does besides forwarding. They change no frame.
type Extras struct {
	Filters   []filter.Filter
	SFlowRate int // or 0 for no sFlow
	Talkers   bool
}

// A Stream is the frames that arrive on one receive queue, over and over.
type Stream struct {
	Port, Queue int
	Frames      [][]byte

	fates []fate // by frame
}

// Links returns the links of a relay with that many ports on each side.
func Links(perSide int) (links []Link) {
	for n := range perSide {
		for _, version := range []int{4, 6} {
			prefix := fmt.Sprintf("02:00:00:%02x:%02x:", n, version)
			links = append(links, Link{Relay: prefix + "01", Gateway: prefix + "02"})
		}
	}
	return links
}

// New shares each traffic among the ports of the side that it arrives on.
func New(domains []rules.Domain, links []Link, traffic ...*Traffic) *Workload {
	w, perSide := &Workload{Domains: domains, Links: links}, len(links)/2
	for _, t := range traffic {
		for n := range perSide {
			port, first, end := 2*n+int(t.Direction), n*len(t.packets)/perSide, (n+1)*len(t.packets)/perSide
			part := Traffic{packets: t.packets[first:end]}
			w.Streams = append(w.Streams, Stream{Port: port, Frames: part.On(links[port]), fates: t.fates[first:end]})
		}
	}
	return w
}

// Spread gives each port several queues. A frame goes to the queue that its hash names.
func (w *Workload) Spread(queues int, hash func(frame []byte) uint32) {
	var spread []Stream
	for _, s := range w.Streams {
		parts := make([]Stream, queues)
		for i, frame := range s.Frames {
			queue := int(hash(frame) % uint32(queues))
			part := &parts[queue]
			*part = Stream{s.Port, queue, append(part.Frames, frame), append(part.fates, s.fates[i])}
		}
		spread = append(spread, parts...)
	}
	w.Streams = slices.DeleteFunc(spread, func(s Stream) bool { return len(s.Frames) == 0 })
}

// A Span is a number of frames of a stream, from a position in its list onwards.
type Span struct{ First, Frames int }

// each calls f with the positions that the span covers in a list, and how often it covers each.
func (s Span) each(length int, f func(position, times int)) {
	for i := range min(s.Frames, length) {
		f((s.First+i)%length, (s.Frames-i+length-1)/length)
	}
}

// abandoned stands for every end of a fragment whose datagram never completes.
const abandoned = verdict.DropFragmentEvicted

// alike maps a verdict to the one that is expected in its place, where time alone decides between them.
var alike = map[string]verdict.Code{
	nameOf(verdict.DropFragmentTimeout):   abandoned,
	nameOf(verdict.DropFragmentDuplicate): abandoned,
	nameOf(verdict.DropErrorRateLimited):  verdict.ICMPRelayed,
}

// Verdicts are a relay's counts, by the verdicts' names.
type Verdicts map[string]int

// Counted merges the verdicts between which time alone decides. Fragments that still wait count as abandoned.
func Counted(verdicts map[string]uint64, waiting int) Verdicts {
	v := Verdicts{nameOf(abandoned): waiting}
	for name, n := range verdicts {
		if code, ok := alike[name]; ok {
			name = nameOf(code)
		}
		v[name] += int(n)
	}
	return v
}

// Since returns what has been counted after the earlier counts.
func (v Verdicts) Since(earlier Verdicts) Verdicts {
	since := maps.Clone(v)
	for name, n := range earlier {
		since[name] -= n
	}
	return since
}

// CheckVerdicts returns an error unless the counts are those due for a span of each stream.
// A count may be off by slack, for the datagrams that the ends of the spans cut in two.
func (w *Workload) CheckVerdicts(got Verdicts, spans []Span, slack int) error {
	var byCode [256]int
	for i, s := range w.Streams {
		spans[i].each(len(s.fates), func(position, times int) { byCode[s.fates[position].verdict] += times })
	}
	due := Verdicts{}
	for code, n := range byCode {
		if n > 0 {
			due[nameOf(verdict.Code(code))] = n
		}
	}
	for _, excess := range got.Since(due) {
		if max(excess, -excess) > slack {
			return fmt.Errorf("the verdicts are wrong:\n\tgot  %v\n\twant %v", got, due)
		}
	}
	return nil
}

func nameOf(v verdict.Code) string { return verdict.Table[v].Name }
