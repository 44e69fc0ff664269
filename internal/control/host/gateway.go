package host

import (
	"bytes"
	"cmp"
	"net"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/vishvananda/netlink"
)

const (
	// confirmInterval is how often the relay makes Linux confirm the gateway's entry. Linux
	// would not do so by itself, because it never sees the forwarded traffic.
	confirmInterval = time.Second
	// holdTime is how long a MAC stays in use after Linux has marked the neighbour as
	// failed. A busy router may ignore a few probes, and this allows a round of
	// broadcasts.
	holdTime = 3 * time.Second
)

// Neighbour states.
const (
	settled = netlink.NUD_REACHABLE | netlink.NUD_STALE | netlink.NUD_DELAY
	usable  = settled | netlink.NUD_PROBE | netlink.NUD_PERMANENT
)

// A gateway follows one entry of the kernel's neighbour table.
type gateway struct {
	*device
	address netip.Addr
	pinned  net.HardwareAddr // from the configuration, or nil

	mac      atomic.Pointer[net.HardwareAddr]
	usableAt time.Time
	// Linux ignores any answer from another MAC while the entry is permanent, whoever made it so.
	permanent atomic.Bool
}

// currentMAC returns nil while the gateway is unresolved. Any goroutine may call it.
func (g *gateway) currentMAC() net.HardwareAddr {
	return *cmp.Or(g.mac.Load(), new(net.HardwareAddr))
}

func (g *gateway) has(mac [6]byte) bool { return bytes.Equal(mac[:], g.currentMAC()) }

// refresh reads the neighbour entry, and reports whether the MAC has changed. It asks Linux to
// resolve a missing entry and, if confirm is set, to confirm an existing one.
func (g *gateway) refresh(now time.Time, confirm bool) (changed bool, err error) {
	entry, err := g.lookUp()
	if err != nil {
		return false, err
	}
	if g.pinned != nil && entry.State != netlink.NUD_PERMANENT { // at first, and after Linux has flushed the interface
		entry = netlink.Neigh{State: netlink.NUD_PERMANENT, HardwareAddr: g.pinned}
		if err := g.set(entry); err != nil {
			return false, err
		}
	}
	g.permanent.Store(entry.State&netlink.NUD_PERMANENT != 0)
	before := g.currentMAC()
	if entry.State&usable != 0 {
		g.mac.Store(&entry.HardwareAddr)
		g.usableAt = now
	} else if now.Sub(g.usableAt) > holdTime {
		g.mac.Store(nil)
	}
	switch {
	case entry.State&(usable|netlink.NUD_INCOMPLETE) == 0:
		err = g.set(netlink.Neigh{Flags: netlink.NTF_USE})
	case entry.State&settled != 0 && confirm:
		err = g.set(netlink.Neigh{State: netlink.NUD_PROBE})
	}
	return !bytes.Equal(before, g.currentMAC()), err
}

// lookUp returns the entry, or one without a state if there is none.
func (g *gateway) lookUp() (netlink.Neigh, error) {
	entries, err := g.kernel.NeighList(g.index(), family(g.address))
	for _, entry := range entries {
		if entry.IP.Equal(g.address.AsSlice()) {
			return entry, nil
		}
	}
	return netlink.Neigh{}, err
}

func (g *gateway) set(entry netlink.Neigh) error {
	entry.LinkIndex, entry.IP = g.index(), g.address.AsSlice()
	return g.kernel.NeighSet(&entry)
}
