package netlab

import (
	"encoding/binary"
	"fmt"
	"os"
	"slices"

	"github.com/vishvananda/netlink"
)

// Trunk gives a an interface with 802.1Q tags, and b one without for each VLAN,
// named like "vlan20". The switch between them runs in this process, so the
// kernel needs no VLAN support. It drops frames from a that have no such tag.
func Trunk(a *Namespace, name string, b *Namespace, vlans ...uint16) {
	a.t.Helper()
	const tagStart, tagEnd = 12, 16
	trunk := a.tap(name)
	access := map[string]*os.File{} // by tag
	for _, vlan := range vlans {
		tag, port := binary.BigEndian.AppendUint16([]byte{0x81, 0x00}, vlan), b.tap(fmt.Sprint("vlan", vlan))
		access[string(tag)] = port
		go eachFrame(port, func(frame []byte) { _, _ = trunk.Write(slices.Insert(frame, tagStart, tag...)) })
	}
	go eachFrame(trunk, func(frame []byte) {
		if port := access[string(frame[tagStart:tagEnd])]; port != nil {
			_, _ = port.Write(slices.Delete(frame, tagStart, tagEnd))
		}
	})
}

// tap makes an interface whose far end is the file, until clean-up.
func (n *Namespace) tap(name string) *os.File {
	n.t.Helper()
	link := &netlink.Tuntap{
		LinkAttrs: netlink.LinkAttrs{Name: name},
		Mode:      netlink.TUNTAP_MODE_TAP, Flags: netlink.TUNTAP_NO_PI, Queues: 1, NonPersist: true,
	}
	n.must(n.Do(func() error { return netlink.LinkAdd(link) }))
	n.t.Cleanup(func() { link.Fds[0].Close() })
	n.IP("link set dev " + name + " up")
	return link.Fds[0]
}

func eachFrame(tap *os.File, handle func(frame []byte)) {
	buffer := make([]byte, 1<<16)
	for {
		size, err := tap.Read(buffer)
		if err != nil {
			return
		}
		handle(buffer[:size])
	}
}
