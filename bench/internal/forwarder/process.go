// Package forwarder starts the programs that are compared, each with one worker behind the same
// memif ports.
package forwarder

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// startLimit allows for ten million bindings on a slow machine.
const startLimit = 3 * time.Minute

// Process is a running forwarder, with a directory for its sockets, configuration and log.
type Process struct {
	dir    string
	shared []string // its files in /dev/shm
	cmd    *exec.Cmd
	exited chan struct{}

	onClose  func() // or nil
	idleMain bool   // whether its main thread has idle priority from Resume to Pause
}

// launch makes a process, has setUp start it, and cleans up if that fails.
func launch(setUp func(*Process) error) (*Process, error) {
	dir, err := os.MkdirTemp("", "mapbr-bench-")
	if err != nil {
		return nil, err
	}
	p := &Process{dir: dir, exited: make(chan struct{})}
	if err := setUp(p); err != nil {
		defer p.Close()
		return nil, p.Explain(err)
	}
	return p, nil
}

func (p *Process) path(name string) string { return filepath.Join(p.dir, name) }

// Socket returns the memif socket of a port.
func (p *Process) Socket(port int) string { return p.path(fmt.Sprintf("port%d.sock", port)) }

func (p *Process) memifDevice(port int) string {
	return fmt.Sprintf("net_memif%d,role=server,socket-abstract=no,socket=%s", port, p.Socket(port))
}

// start runs the program until ctx ends, and returns once it is ready.
func (p *Process) start(ctx context.Context, m Machine, ready func() bool, argv ...string) error {
	log, err := os.Create(p.path("log"))
	if err != nil {
		return err
	}
	defer log.Close()
	cmd := m.Command(ctx, argv...)
	cmd.Stdout, cmd.Stderr = log, log
	cmd.Env = append(os.Environ(), "RUNTIME_DIRECTORY="+p.dir) // for DPDK's files
	// testpmd runs until its input ends.
	if _, err := cmd.StdinPipe(); err != nil {
		return err
	}
	if err := cmd.Start(); err != nil {
		return err
	}
	p.cmd = cmd
	go func() {
		_ = cmd.Wait() // Await reports the exit status.
		close(p.exited)
	}()
	return p.Await("start", ready)
}

// Await polls done until it is true. It fails if the process ends or time runs out, and the
// error then names the action that was awaited.
func (p *Process) Await(what string, done func() bool) error {
	limit := time.After(startLimit)
	for !done() {
		select {
		case <-p.exited:
			return fmt.Errorf("it did not %s, and ended with %v", what, p.cmd.ProcessState)
		case <-limit:
			return fmt.Errorf("it did not %s within %v", what, startLimit)
		case <-time.After(10 * time.Millisecond):
		}
	}
	return nil
}

func (p *Process) log() string {
	log, _ := os.ReadFile(p.path("log")) // There is no log before the start.
	return strings.TrimSpace(string(log))
}

// Explain adds the end of the forwarder's log to err.
func (p *Process) Explain(err error) error {
	lines := strings.Split(p.log(), "\n")
	return fmt.Errorf("%w\n\t%s", err, strings.Join(lines[max(0, len(lines)-12):], "\n\t"))
}

// Pause leaves the worker's CPU to the next forwarder. It waits until every thread has stopped,
// because the thread that takes the signal may have to wait for the generator's CPU.
func (p *Process) Pause() error {
	// An idle thread can take a minute to stop on a busy machine. Only root may raise its priority again.
	_ = p.scheduleMain(unix.SCHED_NORMAL)
	if err := p.cmd.Process.Signal(syscall.SIGSTOP); err != nil {
		return err
	}
	for {
		err := unix.Waitid(unix.P_PID, p.cmd.Process.Pid, new(unix.Siginfo), unix.WSTOPPED|unix.WEXITED|unix.WNOWAIT, nil)
		if !errors.Is(err, unix.EINTR) {
			return err
		}
	}
}

// Resume undoes Pause.
func (p *Process) Resume() error {
	return errors.Join(p.cmd.Process.Signal(syscall.SIGCONT), p.scheduleMain(unix.SCHED_IDLE))
}

func (p *Process) scheduleMain(policy uint32) error {
	if !p.idleMain {
		return nil
	}
	attr, err := unix.SchedGetAttr(p.cmd.Process.Pid, 0)
	if err != nil {
		return err
	}
	attr.Policy = policy
	return unix.SchedSetAttr(p.cmd.Process.Pid, attr, 0)
}

// Close ends the process and removes its files.
func (p *Process) Close() {
	if p.onClose != nil {
		p.onClose()
	}
	if p.cmd != nil {
		_ = p.cmd.Process.Kill() // Kill fails only if the process has ended.
		<-p.exited
	}
	for _, path := range append(p.shared, p.dir) {
		os.RemoveAll(path)
	}
}
