package ce

import "net/netip"

// BranchStatus describes a SAM branch.
type BranchStatus struct {
	LocalAddress netip.Addr     `json:"local_address"`
	Interface    string         `json:"interface"`
	MTU          int            `json:"mtu"` // the file's, or the interface's if that is lower
	Prefixes     []PrefixStatus `json:"prefixes"`
}

// PrefixStatus describes one global prefix of a SAM branch.
type PrefixStatus struct {
	Prefix      netip.Prefix `json:"prefix"`
	Ports       [2]uint16    `json:"ports"`
	Root        netip.Addr   `json:"root"`
	State       string       `json:"state"` // a branch.State, "unprobed" or "delegated"
	Address     netip.Addr   `json:"address,omitzero"`
	DelegatedTo netip.Addr   `json:"delegated_to,omitzero"`
}

func (b *samBranch) status() *BranchStatus {
	domain, _ := b.domain()
	status := &BranchStatus{LocalAddress: b.local, Interface: b.link.Name, Prefixes: []PrefixStatus{}}
	status.MTU, _ = domain.MTUs()
	_, shares := b.shares()
	for _, s := range shares {
		first, last := s.Prefix.Ports()
		p := PrefixStatus{Prefix: s.Prefix.IP(), Ports: [2]uint16{first, last}, Root: s.Root, State: "unprobed", Address: s.Prefix.Address()}
		switch {
		case s.isDelegated():
			p.State, p.Address, p.DelegatedTo = "delegated", netip.Addr{}, s.delegate.via
		case s.state != "":
			p.State = string(s.state)
		}
		status.Prefixes = append(status.Prefixes, p)
	}
	return status
}
