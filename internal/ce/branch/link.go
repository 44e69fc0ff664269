package branch

import (
	"fmt"
	"net"
	"net/netip"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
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
	// A list that a change has interrupted comes with an error, and may still have the address.
	addresses, err := netlink.AddrList(nil, nl.GetIPFamily(local.AsSlice()))
	for _, a := range addresses {
		if !a.IP.Equal(local.AsSlice()) {
			continue
		}
		if link, err := netlink.LinkByIndex(a.LinkIndex); err == nil { // It may have gone meanwhile.
			device := link.Attrs()
			return Link{device.Index, device.Name, device.MTU, device.Flags&net.FlagLoopback != 0}, nil
		}
	}
	if err != nil {
		return Link{}, fmt.Errorf("listing the host's addresses: %w", err)
	}
	return Link{}, fmt.Errorf("local_address %v is on no interface of this host; add it to the one that faces the zone", local)
}
