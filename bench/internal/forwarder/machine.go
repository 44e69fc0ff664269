package forwarder

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"syscall"

	"mapbr/internal/worker/affinity"
)

// HugepagesNeeded is how many free 2 MiB pages the forwarders of one workload take together.
const HugepagesNeeded = 512

// Machine says which CPUs and pages the benchmarks use.
type Machine struct {
	Generator, Worker int
	// Spare is the CPU for a forwarder's other threads. On two CPUs, it is the generator's.
	Spare int
	// Hugepages says whether the generator and all forwarders use hugepages.
	Hugepages bool
}

// NewMachine puts the generator and the worker on the two CPUs given, or else on the last two.
func NewMachine(cpus []int) (Machine, error) {
	m, err := place(affinity.CPUs(0), cpus)
	m.Hugepages = HasHugepages()
	return m, err
}

// HasHugepages reports whether this process may have the hugepages that the benchmarks need.
func HasHugepages() bool {
	text, _ := os.ReadFile("/sys/kernel/mm/hugepages/hugepages-2048kB/free_hugepages") // A kernel without the file has none.
	free, _ := strconv.Atoi(strings.TrimSpace(string(text)))
	return free >= HugepagesNeeded && os.Geteuid() == 0
}

func place(allowed, chosen []int) (Machine, error) {
	if len(chosen) == 0 {
		chosen = allowed[max(0, len(allowed)-2):]
	}
	if len(chosen) != 2 || chosen[0] == chosen[1] {
		return Machine{}, errors.New("two CPUs are needed: one for the generator, and one for the worker")
	}
	m := Machine{Generator: chosen[0], Worker: chosen[1], Spare: chosen[0]}
	if i := slices.IndexFunc(allowed, func(cpu int) bool { return !slices.Contains(chosen, cpu) }); i >= 0 {
		m.Spare = allowed[i]
	}
	return m, nil
}

// Enter moves this whole process to the generator's CPU.
func (m Machine) Enter() error {
	move := exec.Command("taskset", "--all-tasks", "--cpu-list", "--pid", strconv.Itoa(m.Generator), strconv.Itoa(os.Getpid()))
	if output, err := move.CombinedOutput(); err != nil {
		return fmt.Errorf("move to CPU %d: %w: %s", m.Generator, err, output)
	}
	return nil
}

// Command returns a command that runs on the worker's CPU and the spare one, and dies with this process.
func (m Machine) Command(ctx context.Context, argv ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, "taskset", append([]string{"--cpu-list", fmt.Sprintf("%d,%d", m.Spare, m.Worker)}, argv...)...)
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	return cmd
}

// String describes the machine for a report.
func (m Machine) String() string {
	model, virtual := "unknown CPU", ""
	cpuinfo, _ := os.ReadFile("/proc/cpuinfo") // The CPU is then unknown.
	for line := range strings.Lines(string(cpuinfo)) {
		switch key, value, _ := strings.Cut(line, ":"); strings.TrimSpace(key) {
		case "model name":
			model = strings.TrimSpace(value)
		case "flags":
			if strings.Contains(value, " hypervisor") {
				virtual = " in a virtual machine"
			}
		}
	}
	kernel, _ := os.ReadFile("/proc/sys/kernel/osrelease")
	pages, others := "ordinary pages", "a third"
	if m.Hugepages {
		pages = "2 MiB hugepages"
	}
	if m.Spare == m.Generator {
		others = "the generator's"
	}
	return fmt.Sprintf("%s%s, Linux %s, %s; the worker and the generator have one CPU each, and other threads use %s",
		model, virtual, strings.TrimSpace(string(kernel)), pages, others)
}
