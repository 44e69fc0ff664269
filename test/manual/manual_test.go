// Package manual runs the commands of the walk-through and the runbooks as they are written.
package manual

import (
	"fmt"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"mapbr/test/netlab"
	"mapbr/test/packettest"
	"mapbr/test/testbed"
)

// A site is the hosts in the walk-through's picture. They share a working directory, which
// stands in for copying files between them.
type site struct {
	t     *testing.T
	dir   string
	hosts map[string]*host

	internet *netlab.Namespace
}

// A host has its own network, processes and system files.
type host struct {
	*netlab.Namespace
	init *netlab.Process
}

func TestTheManualRunsAsWritten(t *testing.T) {
	s := newSite(t)
	s.follow("walkthrough.md")
	s.bringOldRelaysFiles()
	s.floodTheHome()
	s.follow("runbooks.md")
}

// floodTheHome sends the first subscriber 200 packets a second, until the test ends.
func (s *site) floodTheHome() {
	var conn *net.UDPConn
	require.NoError(s.t, s.internet.Do(func() (err error) {
		conn, err = net.ListenUDP("udp4", &net.UDPAddr{Port: 123})
		return err
	}))
	var sender sync.WaitGroup
	s.t.Cleanup(func() { sender.Wait(); conn.Close() })
	sender.Go(func() {
		for ; s.t.Context().Err() == nil; time.Sleep(5 * time.Millisecond) {
			_, _ = conn.WriteToUDPAddrPort(make([]byte, 440), netip.MustParseAddrPort("198.18.0.0:1030")) // The relay is not always there.
		}
	})
}

// bringOldRelaysFiles provides what an operator who moves from VPP or Snabb has at hand.
func (s *site) bringOldRelaysFiles() {
	require.NoError(s.t, os.CopyFS(s.dir, os.DirFS("testdata/old-relay")))
	const subscriber, server = "192.0.2.18:1232", "198.51.100.1:53"
	testbed.WriteCapture(s.t, s.dir, "sample.pcap",
		testbed.Frame(packettest.Tunnel("2001:db8:12:3400:0:c000:212:34", "2001:db8:ffff::1", packettest.UDP(subscriber, server, 40))),
		testbed.Frame(packettest.UDP(server, subscriber, 40)))
}

func newSite(t *testing.T) *site {
	relay, router, home, internet := netlab.New(t, "relay"), netlab.New(t, "router"), netlab.New(t, "home"), netlab.New(t, "internet")
	netlab.Veth(router, "uplink", internet, "eth0")
	netlab.Veth(router, "relay4", relay, "eth4")
	netlab.Veth(router, "relay6", relay, "eth6")
	netlab.Veth(router, "homes", home, "eth0")
	router.Forward(true)
	router.IP("address add 198.51.100.254/24 dev uplink", "address add 100.64.0.2/30 dev relay4",
		"address add 2001:db8:fffe::2/64 dev relay6", "address add 2001:db8:aaaa::1/64 dev homes")
	internet.IP("address add 198.51.100.1/24 dev eth0", "route add default via 198.51.100.254")
	home.IP("address add 2001:db8:aaaa::2/64 dev eth0", "route add default via 2001:db8:aaaa::1")

	s := &site{t: t, dir: t.TempDir(), hosts: map[string]*host{}, internet: internet}
	t.Cleanup(s.showLogs)
	installed := install(t)
	for name, n := range map[string]*netlab.Namespace{"relay": relay, "router": router, "home": home} {
		// When the first process of a PID namespace ends, Linux ends all the others.
		h := &host{n, n.Start("unshare", "--pid", "--uts", "--mount-proc", "--fork", "--kill-child", "testdata/boot", name, installed, t.TempDir())}
		netlab.Wait(t, name+" to boot", func() bool { return h.init.Exited() || h.init.Output() != "" })
		require.Equal(t, "booted\n", h.init.Output())
		s.hosts[name] = h
	}
	return s
}

// install returns a directory with the package's files, and with a stand-in for systemctl.
func install(t *testing.T) string {
	root := t.TempDir()
	testbed.Program(t, "mapbr")
	for _, command := range [][]string{
		{"make", "-C", testbed.Root(), "install-files", "PREFIX=/usr", "DESTDIR=" + root},
		{"install", "testdata/systemctl", filepath.Join(root, "usr/bin")},
	} {
		result := testbed.RunCommand(t, exec.Command(command[0], command[1:]...))
		require.Zero(t, result.Status, result.Stderr)
	}
	return root
}

// follow runs each step of a page. A step that shows output only looks, so it is repeated
// until the network has settled. Every other step must succeed at once.
func (s *site) follow(page string) {
	for _, step := range readSteps(s.t, page) {
		printed, err := s.run(step)
		for deadline := time.Now().Add(netlab.Patience); step.missingFrom(printed) != "" && time.Now().Before(deadline); {
			time.Sleep(100 * time.Millisecond)
			printed, err = s.run(step)
		}
		s.t.Logf("%s# %s%s", step.host, step.commands, printed)
		require.Empty(s.t, step.missingFrom(printed), "%s shows a line that was not printed", page)
		require.NoError(s.t, err, page)
	}
}

func (s *site) run(step step) (string, error) {
	h := s.hosts[step.host]
	require.NotNil(s.t, h, "there is no host %q", step.host)
	pid := h.init.PID()
	return h.Try("nsenter", fmt.Sprint("--target=", pid), "--mount", "--uts", fmt.Sprintf("--pid=/proc/%d/ns/pid_for_children", pid),
		"env", "--ignore-environment", "--chdir="+s.dir, "PATH=/usr/bin:/usr/sbin:/bin:/sbin", "LOGS="+s.dir,
		"bash", "-e", "-o", "pipefail", "-c", step.commands)
}

func (s *site) showLogs() {
	if !s.t.Failed() {
		return
	}
	logs, _ := filepath.Glob(filepath.Join(s.dir, "*.log"))
	for _, path := range logs {
		text, _ := os.ReadFile(path)
		s.t.Logf("%s:\n%s", filepath.Base(path), strings.TrimSpace(string(text)))
	}
}
