package tun

import (
	"fmt"
	"io"

	"mapbr/internal/ce/undo"
)

// An Inlet takes packets that the kernel will not route into the device, because
// they are for an address that the host has elsewhere.
type Inlet interface {
	// Open starts to write packets for the host, and to count each that came in.
	Open(host io.Writer, count func(Verdict)) error
	Close() error
}

// replaceInlet opens the new inlet before it closes the old one, so that no packet is
// lost.
func (d *Device) replaceInlet(next Inlet) error {
	if next != nil {
		if err := next.Open(d.queue, d.tally.count); err != nil {
			return err
		}
	}
	old := d.inlet
	if d.inlet = next; old != nil {
		return old.Close()
	}
	return nil
}

// UndoLog returns the log of the device's changes to the host. Close undoes them.
func (d *Device) UndoLog() *undo.Log { return d.sysctls.log }

// setPorts sets the ephemeral port range of both IP versions. The zero range restores the
// host's own.
func (d *Device) setPorts(ports [2]uint16) error {
	const name = "ipv4/ip_local_port_range"
	if ports == [2]uint16{} {
		return d.UndoLog().RestoreSysctl(name)
	}
	return d.UndoLog().SetSysctl(name, fmt.Sprint(ports[0], ports[1]))
}
