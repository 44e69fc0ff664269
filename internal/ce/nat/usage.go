package nat

import (
	"encoding/json"
	"fmt"
	"maps"
	"os/exec"
)

// Ports says how many outside ports the NAT has, and how many are mapped.
type Ports struct {
	Total int            `json:"total"`  // for each protocol, without the forwarded ones
	InUse map[string]int `json:"in_use"` // by protocol
}

// A listing is what nft prints as JSON.
type listing struct {
	Nftables []struct {
		Set struct {
			Elem []json.RawMessage
		}
	}
}

func list(what ...string) (l listing, err error) {
	out, err := exec.Command("nft", append([]string{"--json", "list"}, what...)...).Output()
	if err == nil {
		err = json.Unmarshal(out, &l)
	}
	if err != nil {
		return l, fmt.Errorf("listing %s with nft: %w", what, err)
	}
	return l, nil
}

// Ports returns nil if the NAT hands out no ports.
func (n *NAT) Ports() (*Ports, error) {
	if n.current == nil || n.current.Shares != nil {
		return nil, nil
	}
	ports := &Ports{Total: len(n.current.pool()), InUse: map[string]int{}}
	for _, p := range protocols {
		l, err := list("set", "ip", n.table, p.Name+"_taken")
		if err != nil {
			return nil, err
		}
		for _, item := range l.Nftables {
			ports.InUse[p.Name] += len(item.Set.Elem)
		}
	}
	return ports, nil
}

// Drops returns how many packets the NAT has dropped, by reason.
func (n *NAT) Drops() map[string]uint64 {
	n.readCounters()
	drops := maps.Clone(n.earlierDrops)
	for name, count := range n.drops {
		drops[name] += count
	}
	if n.current != nil {
		drops["drop_nat_clash"] = conntrackClashes() - n.earlierClashes
	}
	return drops
}

// readCounters keeps the last reading if the table is gone.
func (n *NAT) readCounters() {
	if n.current == nil || n.current.Shares != nil {
		return
	}
	for name, packets := range counters(n.table) {
		n.drops[name] = max(n.drops[name], packets)
	}
}

// carryCounters saves the counts of a table that has been replaced.
func (n *NAT) carryCounters() {
	for name, count := range n.drops {
		n.earlierDrops[name] += count
	}
	clear(n.drops)
}
