package ce

import (
	"time"

	"mapbr/internal/ce/branch"
	"mapbr/internal/ce/tun"
)

// prepareBranch tells a SAM branch what its setup depends on. It does nothing for another service.
func (e *edge) prepareBranch(s service) error {
	e.expiry = nil
	b, ok := s.(*samBranch)
	if !ok {
		return nil
	}
	if e.monitor == nil {
		e.monitor = branch.StartMonitor(e.log, e.device.UndoLog())
	}
	// An address that is missing at first is a mistake in the file. One that goes later is waited for.
	if link, err := branch.FindLink(b.local); err == nil {
		b.link = link
	} else if b.link == (branch.Link{}) {
		return err
	}
	b.monitor, b.states = e.monitor, e.monitor.States()
	e.expiry = b.params.nextExpiry(time.Now())
	return nil
}

// watchBranch hands the monitor the branch of a setup that is in force, or none.
func (e *edge) watchBranch(setup tun.Setup) error {
	if e.monitor == nil {
		return nil
	}
	b, _ := setup.Inlet.(*branch.Branch)
	return e.monitor.Watch(b)
}
