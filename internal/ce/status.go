package ce

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"slices"
	"syscall"
	"time"

	"mapbr/internal/ce/lan"
	"mapbr/internal/ce/lease"
	"mapbr/internal/ce/nat"
	"mapbr/rules"
)

// Status is what a running CE says of itself.
type Status struct {
	Device  string `json:"device"`
	Serving bool   `json:"serving"`
	Service string `json:"service"` // the line that the log has

	Mode        string        `json:"mode,omitempty"`
	IPv4        netip.Prefix  `json:"ipv4,omitzero"`
	PSID        *uint16       `json:"psid,omitempty"`
	IPv6Address netip.Addr    `json:"ipv6_address,omitzero"`
	SAM         *BranchStatus `json:"sam,omitempty"`

	Lease    *LeaseStatus      `json:"lease"`
	LANs     []lan.Subnet      `json:"lans,omitempty"`
	Ports    *nat.Ports        `json:"ports"`
	Counters map[string]uint64 `json:"counters"`
	Repairs  map[string]uint64 `json:"repairs"`
}

// LeaseStatus describes a lease.
type LeaseStatus struct {
	Prefixes   []netip.Prefix `json:"prefixes"`
	OnLink     bool           `json:"on_link"`     // the prefixes come from router advertisements
	ValidUntil time.Time      `json:"valid_until"` // of the prefix that ends first

	DNS      []netip.Addr `json:"dns,omitempty"`
	Search   []string     `json:"search,omitempty"`
	AFTRName string       `json:"aftr_name,omitempty"`
	AFTR     netip.Addr   `json:"aftr,omitzero"`
}

func newLeaseStatus(l lease.Lease) *LeaseStatus {
	if len(l.Prefixes) == 0 {
		return nil
	}
	s := &LeaseStatus{Prefixes: l.Prefixes, OnLink: l.OnLink, DNS: l.DNS, Search: l.Search, AFTRName: l.AFTRName, AFTR: l.AFTR}
	for _, p := range l.Valid {
		if slices.Contains(l.Prefixes, p.Prefix) && (s.ValidUntil.IsZero() || p.ValidUntil.Before(s.ValidUntil)) {
			s.ValidUntil = p.ValidUntil.UTC().Truncate(time.Second)
		}
	}
	return s
}

const statusTimeout = 10 * time.Second

// statusSocket names an abstract socket. Like the interface, it belongs to one network
// namespace, and ends with the process.
func statusSocket(device string) string { return "@mapce/" + device }

// Device returns the name of the TUN interface.
func (c *Config) Device() string { return c.device }

// ReadStatus asks the CE that has the device in this network namespace.
func ReadStatus(device string) (*Status, error) {
	conn, err := net.DialTimeout("unix", statusSocket(device), statusTimeout)
	if errors.Is(err, syscall.ECONNREFUSED) {
		return nil, fmt.Errorf("no mapce is running on %s in this network namespace; name another with --device", device)
	} else if err != nil {
		return nil, err
	}
	defer conn.Close()
	status := new(Status)
	if err := errors.Join(conn.SetDeadline(time.Now().Add(statusTimeout)), json.NewDecoder(conn).Decode(status)); err != nil {
		return nil, fmt.Errorf("the mapce on %s gave no answer: %w", device, err)
	}
	return status, nil
}

// publish records the part of the status that changes only with the service.
func (e *edge) publish(s service, summary string) {
	status := Status{Device: e.config.device, Serving: s != nil, Service: summary}
	switch s := s.(type) {
	case *softwire:
		status.Mode, status.IPv4, status.IPv6Address = s.mode(), s.self.IPv4, s.self.IPv6Address
		if s.self.Ports.Length > 0 {
			status.PSID = new(s.self.Ports.ID)
		}
	case *samBranch:
		status.SAM = s.status()
		status.Mode, status.Serving = rules.SAM.String(), len(status.SAM.Prefixes) > 0
	}
	e.publishLease(status)
}

// publishLease records a status with the present lease.
func (e *edge) publishLease(status Status) {
	status.Lease, status.LANs = newLeaseStatus(e.lease), e.router.Subnets()
	e.status.Store(&status)
}

// serveStatus sends the status to each client that connects, until stop. It reads nothing.
func (e *edge) serveStatus() (stop func()) {
	listener, err := net.Listen("unix", statusSocket(e.config.device))
	if err != nil {
		e.log.Warn().Err(err).Msg("mapce status will not work")
		return func() {}
	}
	go func() {
		// Any user may ask, so the pause bounds what that can cost.
		for ; ; time.Sleep(50 * time.Millisecond) {
			if conn, err := listener.Accept(); err == nil {
				e.sendStatus(conn)
			} else if errors.Is(err, net.ErrClosed) {
				return
			}
		}
	}()
	return func() { listener.Close() }
}

func (e *edge) sendStatus(conn net.Conn) {
	defer conn.Close()
	status := *e.status.Load()
	status.Ports, _ = e.device.Ports() // there are none while the table is gone
	status.Counters, status.Repairs = e.device.Counters(), e.device.Repairs()
	maps.Copy(status.Repairs, e.router.Repairs())
	// The client reports an answer that is cut short.
	_ = conn.SetDeadline(time.Now().Add(time.Second))
	_ = json.NewEncoder(conn).Encode(status)
}
