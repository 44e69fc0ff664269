package dpdk

/*
#include <stdlib.h>
#include <rte_ethdev.h>
#include "events.h"
#include "port.h"
*/
import "C"

import (
	"context"
	"errors"
	"sync/atomic"
	"time"
	"unsafe"
)

// ErrRemoved means that a device is gone for good. Its Port can only be closed.
var ErrRemoved = errors.New("the device has been removed")

func (p *Port) subscribe() error {
	name := C.CString(p.device.name)
	defer C.free(unsafe.Pointer(name))
	return check(C.events_subscribe(p.id, name), "report its resets")
}

func (p *Port) unsubscribe() {
	name := C.CString(p.device.name)
	defer C.free(unsafe.Pointer(name))
	C.events_unsubscribe(p.id, name)
}

func (p *Port) hasEvent(events C.uint) bool { return C.events_pending(p.id)&events != 0 }

func (p *Port) raiseReset() { C.events_set(p.id, C.EVENT_RESET) }

// Failed reports whether the device has been reset or removed, and Recover is due.
func (p *Port) Failed() bool {
	return p.hasEvent(C.EVENT_RESET|C.EVENT_RECOVERING|C.EVENT_REMOVED) || p.stale.Load()
}

// noteLink raises the reset that a driver may have missed while its link was down.
func (p *Port) noteLink(up bool) {
	if up && p.linkDown && p.driver.missesResets {
		p.raiseReset()
	}
	p.linkDown = !up
}

// Recover takes a port that has Failed away from the workers, restarts it, and gives it
// back. Every Queue must be polling, and goes on with its other ports. After an error the port
// stays offline, and Recover may be called again, unless the error is ErrRemoved.
func (p *Port) Recover(ctx context.Context) error {
	p.goOffline()
	if err := waitUntil(ctx, p.isPaused); err != nil {
		return err
	}
	if err := waitUntil(ctx, func() bool { return !p.hasEvent(C.EVENT_RECOVERING) || p.hasEvent(C.EVENT_REMOVED) }); err != nil {
		return err
	}
	if p.hasEvent(C.EVENT_REMOVED) || C.rte_eth_dev_is_removed(p.id) != 0 {
		return ErrRemoved
	}
	if p.stale.Swap(false) {
		if err := p.replaceDevice(); err != nil {
			p.stale.Store(true)
			return err
		}
	} else if p.hasEvent(C.EVENT_RESET) || p.halfStarted {
		if err := p.restart(); err != nil {
			return err
		}
	}
	p.goOnline()
	return nil
}

func (p *Port) restart() error {
	p.halfStarted = true
	C.rte_eth_dev_stop(p.id) // a dead device may refuse, and the reset stops it anyway
	// A driver without a reset of its own, such as igb's for VFs, resets the device as it starts.
	if result := C.rte_eth_dev_reset(p.id); result != -C.ENOTSUP {
		if err := check(result, "reset"); err != nil {
			return err
		}
	}
	return p.bringUp()
}

func (p *Port) bringUp() error {
	if err := p.configure(); err != nil {
		return err
	}
	if err := p.start(); err != nil {
		return err
	}
	if err := p.listen(); err != nil {
		return err
	}
	if !p.isAnswered() {
		return failure("the physical function does not answer")
	}
	p.halfStarted = false
	return nil
}

// isAnswered reports whether a started port's physical function knows of it. It must be the
// last step of a start, since nothing watches the link for another reset until then.
//
// Only for a change of the VLAN filter does the driver pass on the answer, and Linux takes the
// removal of VLAN 0 for no change. EINVAL is an answer too: the host has fixed the port's VLAN.
func (p *Port) isAnswered() bool {
	if !p.driver.startsUnanswered {
		return true
	}
	result := C.rte_eth_dev_vlan_filter(p.id, 0, 0)
	return result == 0 || result == -C.EINVAL
}

func (p *Port) isOffline() bool { return p.offline || p.Failed() }

func (p *Port) goOffline() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if !p.offline {
		p.offline = true
		atomic.AddUint32((*uint32)(&p.shared.pause), 1)
	}
}

func (p *Port) goOnline() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.offline = false
	p.readDrops() // while counters that started anew are still below their last reading
	atomic.AddUint32((*uint32)(&p.shared.pause), 1)
}

// isPaused reports whether every worker has let go of the device.
func (p *Port) isPaused() bool {
	for w := range p.shared.workers {
		if atomic.LoadUint32((*uint32)(&p.shared.seen[w])) != uint32(p.shared.pause) {
			return false
		}
	}
	return true
}

func waitUntil(ctx context.Context, done func() bool) error {
	for !done() {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(time.Millisecond):
		}
	}
	return nil
}
