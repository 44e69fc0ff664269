// Package dpdk is a thin binding to DPDK, and the only cgo in the module. It
// moves frames, and never looks inside one.
package dpdk

/*
#cgo pkg-config: libdpdk
#cgo CFLAGS: -O3 -D_GNU_SOURCE
#include <stdlib.h>
#include <rte_eal.h>
#include <rte_errno.h>

static int eal_init(int argc, char **argv) { return rte_eal_init(argc, argv) < 0 ? rte_errno : 0; }
*/
import "C"

import (
	"fmt"
	"runtime"
	"strconv"
	"strings"
	"syscall"
	"unsafe"

	"github.com/rs/zerolog"
)

// Environment is what DPDK needs to know before any device is opened.
type Environment struct {
	CPUs      []int    // for DPDK's own threads
	PCI       []string // the devices that it may take
	Hugepages bool
	Memory    int // in bytes, taken at once if there are no hugepages
	ExtraArgs []string
	Log       zerolog.Logger
}

var initialised bool

// Init starts DPDK. That is possible once in a process, so later calls do nothing.
func Init(e Environment) error {
	if initialised {
		return nil
	}
	if err := captureLog(e.Log); err != nil {
		return err
	}
	args := e.args()
	e.Log.Debug().Strs("args", args).Msg("starting DPDK")
	result := make(chan C.int)
	go func() {
		runtime.LockOSThread() // DPDK makes this thread its own, so it ends with the goroutine
		result <- C.eal_init(C.int(len(args)), cStrings(args))
	}()
	if errno := <-result; errno != 0 {
		return failure("DPDK did not start: %v", syscall.Errno(errno))
	}
	initialised = true
	return nil
}

func (e *Environment) args() []string {
	cpus := make([]string, len(e.CPUs))
	for i, cpu := range e.CPUs {
		cpus[i] = strconv.Itoa(cpu)
	}
	// No files are shared, so any number of relays can run side by side.
	args := []string{"mapbr", "--no-telemetry", fmt.Sprintf("--lcores=0@(%s)", strings.Join(cpus, ","))}
	if e.Hugepages {
		args = append(args, "--in-memory")
	} else {
		args = append(args, "--no-huge", "--no-shconf", "-m", strconv.Itoa(e.Memory>>20+1))
	}
	if len(e.PCI) == 0 {
		args = append(args, "--no-pci")
	}
	for _, device := range e.PCI {
		args = append(args, "--allow", device)
	}
	return append(args, e.ExtraArgs...)
}

// cStrings returns an argv that is never freed, because DPDK keeps parts of it.
func cStrings(args []string) **C.char {
	argv := (**C.char)(C.calloc(C.size_t(len(args)+1), C.size_t(unsafe.Sizeof(uintptr(0)))))
	for i, arg := range args {
		unsafe.Slice(argv, len(args))[i] = C.CString(arg)
	}
	return argv
}
