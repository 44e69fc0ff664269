package branch

import (
	"fmt"
	"net"
	"net/netip"
)

// A Link is the interface that has the branch's local address.
type Link struct {
	Index    int // An interface that is recreated has a new one.
	Name     string
	MTU      int
	Loopback bool
}

// FindLink returns the interface that has a local address.
func FindLink(local netip.Addr) (Link, error) {
	devices, err := net.Interfaces()
	if err != nil {
		return Link{}, err
	}
	for _, device := range devices {
		addresses, _ := device.Addrs() // It may have gone meanwhile.
		for _, a := range addresses {
			if p, err := netip.ParsePrefix(a.String()); err == nil && p.Addr() == local {
				return Link{device.Index, device.Name, device.MTU, device.Flags&net.FlagLoopback != 0}, nil
			}
		}
	}
	return Link{}, fmt.Errorf("local_address %v is on no interface of this host; add it to the one that faces the zone", local)
}
