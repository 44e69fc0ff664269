package undo

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
)

// SysctlRoot is the directory that the names of sysctls are relative to.
const SysctlRoot = "/proc/sys/net/"

// A sysctl is a kernel setting, and the value that it had at first.
type sysctl struct{ Name, Old string }

// SetSysctl sets a sysctl, such as "ipv4/ip_forward". The log keeps the value before the first call.
func (l *Log) SetSysctl(name, value string) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if !slices.ContainsFunc(l.changes, func(c change) bool { return c.Sysctl.Name == name }) {
		old, err := os.ReadFile(SysctlRoot + name)
		if err == nil {
			err = l.record(change{Sysctl: sysctl{name, string(old)}})
		}
		if err != nil {
			return err
		}
	}
	return writeSysctl(name, value)
}

// RestoreSysctl undoes SetSysctl, if that was called.
func (l *Log) RestoreSysctl(name string) error {
	return l.revert(func(c change) bool { return c.Sysctl.Name == name })
}

func (s sysctl) restore() error {
	if err := writeSysctl(s.Name, s.Old); !errors.Is(err, fs.ErrNotExist) { // Its interface may be gone.
		return err
	}
	return nil
}

func writeSysctl(name, value string) error {
	if !filepath.IsLocal(name) { // The name may come from a file that a less privileged user wrote.
		return fmt.Errorf("%q is no network sysctl", name)
	}
	return os.WriteFile(SysctlRoot+name, []byte(value), 0)
}
