// Package capture copies chosen frames out of the workers, with their verdicts.
// With no capture running the workers have no observer at all. With one, they
// shed what its reader cannot take, and never wait for it.
package capture

import (
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	"mapbr/dataplane"
	"mapbr/internal/ring"
)

const (
	maxSessions = 4
	ringSize    = 1 << 20 // for each capture and worker
)

// ErrBusy refuses one capture too many.
var ErrBusy = fmt.Errorf("%d captures are running already; wait for one to end", maxSessions)

// A Hub runs the captures of one relay.
type Hub struct {
	workers      int
	setObservers func(func(worker int) dataplane.Observer)
	ticks        atomic.Uint64

	mu       sync.Mutex
	sessions []*Session
	spare    []*ring.Ring // kept, since the relay rarely collects garbage
}

// NewHub takes a function that gives each worker its observer, or none for nil,
// and that returns once no worker uses the earlier ones.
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
	for len(h.spare) < h.workers {
		h.spare = append(h.spare, ring.New(ringSize))
	}
	s := &Session{hub: h, shed: make([]uint64, h.workers)}
	for _, r := range h.spare[:h.workers] {
		s.taps = append(s.taps, &tap{filter: f, snap: snap, ring: r})
	}
	h.spare = slices.Delete(h.spare, 0, h.workers)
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

func (h *Hub) recycle(r *ring.Ring) {
	for r.Peek() != nil {
		r.Pop()
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	h.spare = append(h.spare, r)
}

func (h *Hub) install() {
	if len(h.sessions) == 0 {
		h.setObservers(nil)
		return
	}
	observers := make([]*observer, h.workers)
	for worker := range observers {
		o := &observer{dropsOnly: true, ticks: &h.ticks}
		for _, s := range h.sessions {
			o.taps = append(o.taps, s.taps[worker])
			o.dropsOnly = o.dropsOnly && s.taps[worker].filter.dropsOnly
		}
		observers[worker] = o
	}
	h.setObservers(func(worker int) dataplane.Observer { return observers[worker] })
}
