// Package netlab builds small networks out of Linux network namespaces. All
// that it makes or starts is removed again by the clean-up of its T.
package netlab

import (
	"fmt"
	"os"
	"os/exec"
	"strings"
	"sync/atomic"
	"time"
)

// Patience is how long anything may take before it counts as failed.
const Patience = 30 * time.Second

// T is the part of testing.TB that a lab needs. Fatalf and Skipf must not return.
type T interface {
	Helper()
	Cleanup(func())
	Failed() bool
	Logf(format string, args ...any)
	Fatalf(format string, args ...any)
	Skipf(format string, args ...any)
}

// A Namespace is a host with a network stack of its own.
type Namespace struct {
	Name string // as "ip netns" knows it
	t    T
}

var namespaces atomic.Int32

// New makes a namespace, or skips the test if it is not allowed to. Its
// loopback is up, and its IPv6 addresses are usable as soon as they are added.
func New(t T, role string) *Namespace {
	t.Helper()
	if os.Geteuid() != 0 {
		t.Skipf("this needs root, to make network namespaces")
	}
	n := &Namespace{Name: fmt.Sprintf("mapbr-%d-%d-%s", os.Getpid(), namespaces.Add(1), role), t: t}
	if out, err := exec.Command("ip", "netns", "add", n.Name).CombinedOutput(); err != nil {
		if text := string(out); strings.Contains(text, "not permitted") || strings.Contains(text, "denied") {
			t.Skipf("this needs CAP_SYS_ADMIN, to make network namespaces: %s", out)
		}
		t.Fatalf("ip netns add: %v: %s", err, out)
	}
	t.Cleanup(func() {
		if out, err := exec.Command("ip", "netns", "delete", n.Name).CombinedOutput(); err != nil {
			t.Logf("ip netns delete %s: %v: %s", n.Name, err, out)
		}
	})
	n.Sysctl("net.ipv6.conf.default.accept_dad=0", "net.ipv4.conf.all.rp_filter=0", "net.ipv4.conf.default.rp_filter=0")
	n.Forward(false) // IPv4 settings are inherited from the machine
	n.IP("link set lo up")
	return n
}

// Sysctl applies settings such as "net.ipv4.ip_forward=1".
func (n *Namespace) Sysctl(settings ...string) {
	n.t.Helper()
	for _, setting := range settings {
		key, value, _ := strings.Cut(setting, "=")
		path := "/proc/sys/" + strings.ReplaceAll(key, ".", "/")
		n.must(n.Do(func() error { return os.WriteFile(path, []byte(value), 0) }))
	}
}

// Forward makes the namespace a router for both IP versions, or a host.
func (n *Namespace) Forward(on bool) {
	n.t.Helper()
	value := "0"
	if on {
		value = "1"
	}
	n.Sysctl("net.ipv4.ip_forward="+value, "net.ipv6.conf.all.forwarding="+value)
}

// IP runs ip(8) once for each line, such as "address add 192.0.2.1/24 dev eth0".
func (n *Namespace) IP(lines ...string) {
	n.t.Helper()
	for _, line := range lines {
		args := append([]string{"-netns", n.Name}, strings.Fields(line)...)
		if out, err := exec.Command("ip", args...).CombinedOutput(); err != nil {
			n.t.Fatalf("%s: ip %s: %v: %s", n.Name, line, err, out)
		}
	}
}

// Veth cables two namespaces together and brings both ends up. Offloads are
// off, so that frames are what a wire would carry: whole, with their checksums.
func Veth(a *Namespace, aName string, b *Namespace, bName string) {
	a.t.Helper()
	a.IP(fmt.Sprintf("link add name %s type veth peer name %s netns %s", aName, bName, b.Name))
	a.bringUp(aName)
	b.bringUp(bName)
}

// Bridge makes a switch out of interfaces of the namespace.
func (n *Namespace) Bridge(name string, members ...string) {
	n.t.Helper()
	n.IP("link add name " + name + " type bridge mcast_snooping 0")
	for _, member := range members {
		n.IP("link set dev " + member + " master " + name)
	}
	n.bringUp(name)
}

func (n *Namespace) bringUp(name string) {
	n.t.Helper()
	n.Run("ethtool", "-K", name, "tx", "off", "tso", "off", "gso", "off", "gro", "off")
	n.IP("link set dev " + name + " up")
}

func (n *Namespace) must(err error) {
	n.t.Helper()
	if err != nil {
		n.t.Fatalf("%s: %v", n.Name, err)
	}
}

// Wait returns once done does, and fails if that takes longer than Patience.
func Wait(t T, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(Patience); !done(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("waited %v in vain for %s", Patience, what)
		}
	}
}
