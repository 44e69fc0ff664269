package ce

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"syscall"

	"mapbr/internal/ce/nat"
	"mapbr/internal/ce/tun"
	"mapbr/internal/ce/undo"
)

// CleanUp undoes what each crashed mapce of this network namespace has left on the host. It
// returns the names of their devices.
func CleanUp() (devices []string, failures error) {
	logs, failures := undo.Abandoned()
	for _, l := range logs {
		devices, failures = append(devices, l.Device), errors.Join(failures, cleanUpAfter(l))
	}
	return devices, failures
}

// AwaitCleanUp waits until the mapce that has a device ends, and cleans up if it crashed.
func AwaitCleanUp(device string) (devices []string, err error) {
	// Signals that are meant for mapce often go to all of its processes.
	signal.Ignore(syscall.SIGTERM, syscall.SIGHUP, syscall.SIGUSR1, syscall.SIGUSR2)
	l, err := undo.Await(device)
	if l == nil {
		return nil, err
	}
	return []string{device}, cleanUpAfter(l)
}

// cleanUpAfter closes the log last, because its lock keeps a new mapce from making the same table.
func cleanUpAfter(l *undo.Log) error {
	return errors.Join(nat.RemoveStale(l.Device), tun.RemoveStaleRules(), l.Close())
}

// startCleaner starts a second process that runs AwaitCleanUp. Without it, the host would keep
// its changed settings from a crash until the next start.
func startCleaner(l *undo.Log) (stop func(), err error) {
	if !l.HasFile() {
		return func() {}, fmt.Errorf("%s cannot be written", undo.Dir)
	}
	cmd := exec.Command("/proc/self/exe", "cleanup", "--wait", l.Device)
	cmd.Args[0], cmd.Stderr = os.Args[0], os.Stderr
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true} // It must outlive a signal to the process group.
	if err := cmd.Start(); err != nil {
		return func() {}, err
	}
	return func() {
		_ = cmd.Process.Kill() // It may have ended already.
		_ = cmd.Wait()         // The error is that it was killed.
	}, nil
}
