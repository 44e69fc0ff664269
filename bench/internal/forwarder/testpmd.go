package forwarder

import (
	"context"
	"fmt"
	"strconv"
	"strings"
)

// TestpmdProgram is looked up in PATH.
const TestpmdProgram = "dpdk-testpmd"

// TestpmdMaxBurst is the largest burst size that testpmd accepts.
const TestpmdMaxBurst = 512

// TestpmdBursts are the burst sizes worth trying.
var TestpmdBursts = []int{32, 64, 128, 256, TestpmdMaxBurst}

// Testpmd starts testpmd in macswap mode, which shows the cost of I/O alone.
func Testpmd(ctx context.Context, m Machine, burst int) (*Process, error) {
	return launch(func(p *Process) error {
		argv := []string{
			"stdbuf", "-oL", TestpmdProgram, "--no-pci", "--no-telemetry",
			fmt.Sprintf("--lcores=0@%d,1@%d", m.Spare, m.Worker),
			"--vdev=" + p.memifDevice(0),
			"--vdev=" + p.memifDevice(1),
		}
		if m.Hugepages {
			argv = append(argv, "--in-memory")
		} else {
			argv = append(argv, "--no-huge", "--no-shconf", "-m", "256")
		}
		argv = append(argv, "--", "--forward-mode=macswap", "--burst="+strconv.Itoa(burst),
			"--mbcache=512", "--total-num-mbufs=8192", "--disable-link-check", "--no-flush-rx", "--no-mlockall")
		return p.start(ctx, m, func() bool { return strings.Contains(p.log(), "Press enter to exit") }, argv...)
	})
}
