package dpdk

/*
#include <rte_ethdev.h>
#include "port.h"
*/
import "C"

import (
	"fmt"
	"strings"
	"sync"
)

// A driver such as net_af_packet binds to a kernel interface when its device is created. If that
// interface is deleted and made again, the port needs a new device.

// reopening serialises the creation of devices, which DPDK does not, and lets Open tell a
// device's sockets from the others.
var reopening sync.Mutex

// Reopen makes the port fail, so that Recover gives it a new device.
func (p *Port) Reopen() { p.stale.Store(true) }

// replaceDevice opens the new device before it closes the old one, so the port always has one.
func (p *Port) replaceDevice() error {
	if p.driver.keepsMbufs { // each new device would drain the pool further
		return fmt.Errorf("%w, and %s can take its new interface only after a restart", ErrRemoved, p.Driver())
	}
	reopening.Lock()
	defer reopening.Unlock()
	fresh, err := Open(p.device.renamed())
	if err != nil {
		if fresh != nil {
			fresh.Close()
		}
		return err
	}
	p.promiscuous = false // the driver would turn that off by the interface's name, and so on the new one
	p.closeDevice()
	p.id, p.device, p.sockets = fresh.id, fresh.device, fresh.sockets
	p.info.device, p.info.dev_flags = fresh.info.device, fresh.info.dev_flags // other goroutines read the rest, which is equal
	p.shared.device = p.id
	return p.bringUp()
}

// renamed returns the device under the other of two names, since DPDK wants each to be unique.
func (d Device) renamed() Device {
	const suffix = "_reopened"
	name, found := strings.CutSuffix(d.name, suffix)
	if d.name = name; !found {
		d.name += suffix
	}
	return d
}
