package tun

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"mapbr/internal/ce/nat"
	"mapbr/internal/ce/undo"
)

const sysctlRoot = undo.SysctlRoot

// sysctls changes kernel settings through the log, which restores them.
type sysctls struct {
	log    *undo.Log
	writes int
}

// forward lets packets pass between the device and the other interfaces.
func (s *sysctls) forward(device string, ipv4 bool) error {
	if readSysctl(sysctlRoot+"ipv6/conf/all/forwarding") == 0 {
		// With forwarding on, Linux ignores router advertisements unless accept_ra is 2,
		// and the host would lose its default route.
		paths, _ := filepath.Glob(sysctlRoot + "ipv6/conf/*/accept_ra") // the pattern is valid
		for _, path := range paths {
			if readSysctl(path) == 1 {
				if err := s.raise(strings.TrimPrefix(path, sysctlRoot), 2); err != nil {
					return err
				}
			}
		}
	}
	const loose, noLinkLocal = 2, 1
	err := errors.Join(
		s.raise("ipv6/conf/all/forwarding", 1),
		s.raise("ipv6/conf/"+device+"/addr_gen_mode", noLinkLocal),
		s.raise("ipv4/conf/"+device+"/rp_filter", loose), // another default route may be preferred
	)
	if err != nil || !ipv4 {
		return err
	}
	return s.raise("ipv4/ip_forward", 1)
}

// lengthenTimeouts raises conntrack's timeouts to the minimums of RFC 5382 REQ-5 and RFC
// 5508 REQ-2.
func (s *sysctls) lengthenTimeouts() error {
	const prefix = "netfilter/nf_conntrack_"
	err := s.raise(prefix+"icmp_timeout", 60)
	for state, least := range nat.LeastTCPTimeouts {
		err = errors.Join(err, s.raise(prefix+"tcp_timeout_"+state, least))
	}
	return err
}

func (s *sysctls) raise(name string, least int) error {
	if readSysctl(sysctlRoot+name) >= least {
		return nil
	}
	if err := s.log.SetSysctl(name, strconv.Itoa(least)); err != nil {
		return fmt.Errorf("setting a sysctl to %d: %w", least, err)
	}
	s.writes++
	return nil
}

func (s *sysctls) restore() error { return s.log.Close() }

// readSysctl returns 0 for what it cannot read, and leaves the error to the write.
func readSysctl(path string) int {
	text, _ := os.ReadFile(path)
	value, _ := strconv.Atoi(strings.TrimSpace(string(text)))
	return value
}
