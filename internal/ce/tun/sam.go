package tun

import (
	"fmt"
	"io"
	"os"
)

// An Inlet takes packets that the kernel will not route into the device, because
// they are for an address that the host has elsewhere.
type Inlet interface {
	// Open starts to write packets for the host, and to count each that came in.
	Open(host io.Writer, count func(Verdict)) error
	Close() error
}

// replaceInlet opens the next inlet first, so that no packet finds the door shut.
func (d *Device) replaceInlet(next Inlet) error {
	if next != nil {
		if err := next.Open(d.file, d.tally.turn); err != nil {
			return err
		}
	}
	old := d.inlet
	if d.inlet = next; old != nil {
		return old.Close()
	}
	return nil
}

// A portRange is the host's old range of ports for sockets, once that has been changed.
type portRange []byte

// set makes sockets of both IP versions pick their ports from a range, or with
// the zero range from the old one again.
func (old *portRange) set(ports [2]uint16) (err error) {
	const path = sysctlRoot + "ipv4/ip_local_port_range"
	text := fmt.Appendf(nil, "%d %d", ports[0], ports[1])
	switch {
	case ports == [2]uint16{}:
		if text, *old = *old, nil; text == nil {
			return nil
		}
	case *old == nil:
		if *old, err = os.ReadFile(path); err != nil {
			return err
		}
	}
	return os.WriteFile(path, text, 0)
}
