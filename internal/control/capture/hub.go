// Package capture copies selected frames out of the workers, with their verdicts. While no
// capture runs, the workers have no observer at all. During one, they leave out (shed) the
// frames that its reader is too slow for, and never wait.
package capture

import (
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	"mapbr/dataplane"
	"mapbr/internal/worker/ring"
)

const (
	maxSessions = 4
	ringSize    = 1 << 20 // for each capture and worker
)

// ErrBusy is the error of Start when too many captures are running.
var ErrBusy = fmt.Errorf("%d captures are running already; wait for one to end", maxSessions)

// A Hub runs the captures of one relay.
type Hub struct {
	workers      int
	setObservers func(func(worker int) dataplane.Observer)
	ticks        atomic.Uint64

	mu       sync.Mutex
	sessions []*Session
	started  uint8
	spare    [][]*ring.Ring // the rings of ended captures; new ones would cause page faults in the workers
}

// NewHub returns a hub for a relay's workers. setObservers has the contract of
// mgmt.Relay's SetObservers.
func NewHub(workers int, setObservers func(func(worker int) dataplane.Observer)) *Hub {
	return &Hub{workers: workers, setObservers: setObservers}
}

// Start begins a capture of at most snap bytes of each frame. The caller must Close it.
func (h *Hub) Start(f *Filter, snap int) (*Session, error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if len(h.sessions) == maxSessions {
		return nil, ErrBusy
	}
	h.started++
	s := &Session{hub: h, rings: h.takeRings(), shed: make([]uint64, h.workers)}
	for _, r := range s.rings {
		s.taps = append(s.taps, &tap{filter: f, snap: snap, ring: r, session: h.started})
	}
	h.sessions = append(h.sessions, s)
	h.install()
	return s, nil
}

func (h *Hub) detach(s *Session) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if i := slices.Index(h.sessions, s); i >= 0 {
		h.sessions = slices.Delete(h.sessions, i, i+1)
		h.install()
	}
}

func (h *Hub) takeRings() (rings []*ring.Ring) {
	if len(h.spare) > 0 {
		rings, h.spare = h.spare[0], h.spare[1:]
	}
	for len(rings) < h.workers {
		rings = append(rings, ring.New(ringSize))
	}
	return rings
}

func (h *Hub) recycle(rings []*ring.Ring) {
	for _, r := range rings {
		for r.Peek() != nil {
			r.Pop()
		}
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	h.spare = append(h.spare, rings)
}

func (h *Hub) install() {
	if len(h.sessions) == 0 {
		h.setObservers(nil)
		return
	}
	observers := make([]dataplane.Observer, h.workers)
	for worker := range observers {
		o := &observer{dropsOnly: true, ticks: &h.ticks}
		observers[worker] = o
		for _, s := range h.sessions {
			t := s.taps[worker]
			if o.taps = append(o.taps, t); t.filter.matchedBy != "" {
				observers[worker] = matchObserver{o} // The fast path then picks this tap's frames.
			} else {
				o.dropsOnly = o.dropsOnly && t.filter.dropsOnly
			}
		}
	}
	h.setObservers(func(worker int) dataplane.Observer { return observers[worker] })
}
