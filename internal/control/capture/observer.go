package capture

import (
	"encoding/binary"
	"sync/atomic"
	"time"

	"golang.org/x/sys/cpu"

	"mapbr/dataplane"
	"mapbr/internal/worker/ring"
)

// framesPerTick is how many frames a worker diverts from its fast path between two ticks
// of a reader. It leaves any further frames out of the capture.
const framesPerTick = 512

// An observer serves all captures on one worker.
type observer struct {
	taps      []*tap
	dropsOnly bool

	ticks    *atomic.Uint64
	tickSeen uint64
	diverted int
	_        cpu.CacheLinePad
}

// A tap is one capture on one worker.
type tap struct {
	filter  *Filter
	snap    int
	session uint8
	matched bool // whether the selected [[filter]] has matched the frame that is shown next
	ring    *ring.Ring
	shed    uint64 // only the worker uses this until the tap is detached
	_       cpu.CacheLinePad
}

func (o *observer) DropsOnly() bool { return o.dropsOnly }

func (o *observer) Wants(frame []byte, port int) bool {
	for _, t := range o.taps {
		// If only drops are wanted, the frame has left the fast path already.
		if t.filter.matchedBy == "" && t.filter.matches(frame, port) && (o.dropsOnly || o.divert(t)) {
			return true
		}
	}
	return false
}

// divert reports whether one more frame may leave the fast path. If not, the tap sheds it.
func (o *observer) divert(t *tap) bool {
	if tick := o.ticks.Load(); tick != o.tickSeen {
		o.tickSeen, o.diverted = tick, 0
	}
	if o.diverted == framesPerTick {
		t.shed++
		return false
	}
	o.diverted++
	return true
}

func (o *observer) Saw(frame []byte, port int, v dataplane.Verdict, reassembled bool) {
	for _, t := range o.taps {
		selected := t.matched || t.filter.matchedBy == ""
		if t.matched = false; !selected || !t.filter.verdicts[v] || !t.filter.matches(frame, port) {
			continue
		}
		var header [recordHeaderLen]byte
		record(header[:]).put(t, time.Now().UnixNano(), len(frame), port, v, reassembled)
		if !t.ring.Push(header[:], frame[:min(len(frame), t.snap)]) {
			t.shed++
		}
	}
}

// A matchObserver is the observer while a capture selects by a [[filter]].
type matchObserver struct{ *observer }

func (o matchObserver) WantsMatch(frame []byte, port int, filter string) bool {
	for _, t := range o.taps {
		if t.filter.matchedBy == filter && !t.filter.dropsOnly && t.filter.matches(frame, port) && o.divert(t) {
			return true
		}
	}
	return false
}

func (o matchObserver) Matched(filter string) {
	for _, t := range o.taps {
		t.matched = t.matched || t.filter.matchedBy == filter
	}
}

// A record is an entry on a ring: a header of recordHeaderLen bytes, then the frame.
type record []byte

const recordHeaderLen = 8 + 8 + 4 + 1 + 1 + 1 + 1

var le = binary.LittleEndian

func (r record) put(t *tap, time int64, length, port int, v dataplane.Verdict, reassembled bool) {
	le.PutUint64(r, uint64(time))
	le.PutUint64(r[8:], t.shed)
	le.PutUint32(r[16:], uint32(length))
	r[20], r[21], r[22] = uint8(port), uint8(v), t.session
	if reassembled {
		r[23] = 1
	}
}

func (r record) time() int64                { return int64(le.Uint64(r)) }
func (r record) shed() uint64               { return le.Uint64(r[8:]) }
func (r record) length() int                { return int(le.Uint32(r[16:])) }
func (r record) port() int                  { return int(r[20]) }
func (r record) verdict() dataplane.Verdict { return dataplane.Verdict(r[21]) }
func (r record) session() uint8             { return r[22] }
func (r record) reassembled() bool          { return r[23] != 0 }
func (r record) frame() []byte              { return r[recordHeaderLen:] }
