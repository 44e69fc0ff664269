package ce

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"mapbr/internal/softwire/sam"
)

// Forms are an endpoint of a SAM branch as its sockets see it, and as the Internet
// does. Without the privacy option they are the same. Port 0 stands for none.
type Forms struct{ Clear, Hidden netip.AddrPort }

// Hidden returns the forms of one of the branch's clear endpoints. Without an
// address it returns those of each address of the host that may use the port.
func (c *Config) Hidden(address netip.Addr, port uint16) (found []Forms, err error) {
	b, ok := c.fixed.(*samBranch)
	if !ok {
		return nil, errors.New("only a SAM branch has hidden addresses, and the file has no [sam]")
	}
	zone, shares := b.shares()
	for _, s := range shares {
		e := netip.AddrPortFrom(address, port)
		if !address.IsValid() && !s.isDelegated() {
			e = netip.AddrPortFrom(s.Prefix.Address(), port)
		}
		if !e.IsValid() {
			continue
		}
		if f := (Forms{e, zone.Hidden(e)}); s.Prefix.Covers(sam.Endpoint(e)) && !slices.Contains(found, f) {
			found = append(found, f)
		}
	}
	if len(found) == 0 {
		return nil, fmt.Errorf("that is no address and port of this branch, which has %v", b)
	}
	return found, nil
}
