//go:build vm

// Package vm tests the Debian package on emulated PCI NICs. TestVM boots a guest
// that runs this same test program, where TestGuest does the rest.
package vm

import (
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"
)

var (
	guestDir = flag.String("guest", "", "the `folder` that build-image made")
	debFile  = flag.String("deb", "", "the package to test")
)

// A cable is a QEMU hub. It joins one NIC of each model to one that the guest's
// kernel keeps, and leads nowhere else.
type cable int

const (
	internet cable = iota
	access
)

// A nic is a model of NIC. The guest has one on each cable, in adjacent slots.
type nic struct {
	name, device string
	slot         int
}

const virtio = "virtio-net-pci,disable-legacy=on,iommu_platform=on"

var (
	kernelNIC = nic{"kernel", virtio, 0x08}
	relayNICs = []nic{{"virtio", virtio, 0x0a}, {"e1000", "e1000", 0x0c}, {"e1000e", "e1000e", 0x0e}}
)

func (n nic) address(c cable) string { return fmt.Sprintf("0000:00:%02x.0", n.slot+int(c)) }

// The guest mounts the shared folder on /mnt, runs this, and powers off.
const guestScript = `#!/bin/sh
/mnt/vm.test -test.v -test.run TestGuest >/dev/ttyS1 2>&1 && touch /mnt/passed
`

func TestVM(t *testing.T) {
	if *guestDir == "" || *debFile == "" {
		t.Skip("run `make test-vm`")
	}
	share := t.TempDir()
	self, err := os.Executable()
	require.NoError(t, err)
	run(t, "cp", self, filepath.Join(share, "vm.test"))
	run(t, "cp", *debFile, filepath.Join(share, "mapbr.deb"))
	require.NoError(t, os.WriteFile(filepath.Join(share, "run"), []byte(guestScript), 0o755))

	qemu := exec.Command("qemu-system-x86_64", qemuArgs(share)...)
	qemu.Dir, qemu.Stdout, qemu.Stderr = *guestDir, os.Stdout, os.Stderr
	qemu.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	require.NoError(t, qemu.Run())
	require.FileExists(t, filepath.Join(share, "passed"), "the guest's console is in %s/console.log", *guestDir)
}

func qemuArgs(share string) []string {
	args := strings.Fields(`-accel tcg -machine q35 -cpu Westmere -smp 2 -m 2G -nodefaults -display none -no-reboot
		-device intel-iommu,intremap=on,aw-bits=48
		-kernel vmlinuz -initrd initrd.img -drive file=root.img,format=raw,if=virtio,snapshot=on
		-serial file:console.log -serial stdio`)
	args = append(args,
		"-virtfs", "local,mount_tag=share,security_model=none,path="+share,
		"-append", "root=/dev/vda rw console=ttyS0 quiet panic=-1 mitigations=off intel_iommu=on iommu=pt isolcpus=1 "+
			"systemd.run=/mnt/run systemd.run_success_action=poweroff-force systemd.run_failure_action=poweroff-force")
	for _, n := range append(relayNICs, kernelNIC) {
		for _, c := range []cable{internet, access} {
			id := fmt.Sprintf("%s-%d", n.name, c)
			args = append(args,
				"-netdev", fmt.Sprintf("hubport,id=%s,hubid=%d", id, c),
				"-device", fmt.Sprintf("%s,netdev=%s,addr=%x,romfile=", n.device, id, n.slot+int(c)))
		}
	}
	return args
}

// run returns the output of a command that must succeed.
func run(t *testing.T, args ...string) string {
	t.Helper()
	out, err := exec.Command(args[0], args[1:]...).CombinedOutput()
	require.NoError(t, err, "%s\n%s", strings.Join(args, " "), out)
	return strings.TrimSpace(string(out))
}
