package netlab

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/prometheus/procfs"
)

// Command prepares a program to run in the namespace. The process that it
// starts is the program itself, and dies if this one does.
func (n *Namespace) Command(args ...string) *exec.Cmd {
	cmd := exec.Command("ip", append([]string{"netns", "exec", n.Name}, args...)...)
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	cmd.WaitDelay = time.Second // a child may have inherited the output
	return cmd
}

// Try runs a program to its end, and returns all that it printed.
func (n *Namespace) Try(args ...string) (string, error) {
	p, err := start(n.Command(args...))
	if err != nil {
		return "", err
	}
	err = p.Wait()
	// To name a veth's peer, ip opens every namespace, and complains of one that another test is making.
	return strings.ReplaceAll(p.Output(), "Error: Peer netns reference is invalid.\n", ""), err
}

// Run is Try for a program that must succeed.
func (n *Namespace) Run(args ...string) string {
	n.t.Helper()
	out, err := n.Try(args...)
	if err != nil {
		n.t.Fatalf("%s: %s: %v\n%s", n.Name, strings.Join(args, " "), err, out)
	}
	return out
}

// Start runs a program in the background until clean-up, which logs what it
// printed if the test has failed.
func (n *Namespace) Start(args ...string) *Process {
	n.t.Helper()
	p, err := start(n.Command(args...))
	n.must(err)
	n.t.Cleanup(func() {
		p.Kill()
		if n.t.Failed() {
			n.t.Logf("%s: %s\n%s", n.Name, strings.Join(args, " "), p.Output())
		}
	})
	return p
}

// A Process is a program that was started in a namespace.
type Process struct {
	process *os.Process
	output  sharedBuffer
	exited  chan struct{}
	err     error // valid once exited is closed
}

func start(cmd *exec.Cmd) (*Process, error) {
	p := &Process{exited: make(chan struct{})}
	cmd.Stdout, cmd.Stderr = &p.output, &p.output
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	p.process = cmd.Process
	go func() {
		p.err = cmd.Wait()
		close(p.exited)
	}()
	return p, nil
}

// PID returns the process ID.
func (p *Process) PID() int { return p.process.Pid }

// Output returns all that the process has printed so far.
func (p *Process) Output() string { return p.output.String() }

// Signal sends a signal, unless the process has ended.
func (p *Process) Signal(signal os.Signal) { _ = p.process.Signal(signal) }

// Exited reports whether the process has ended.
func (p *Process) Exited() bool {
	select {
	case <-p.exited:
		return true
	default:
		return false
	}
}

// Wait waits for the process to end, and kills it after Patience.
func (p *Process) Wait() error {
	select {
	case <-p.exited:
		return p.err
	case <-time.After(Patience):
		p.Kill()
		return fmt.Errorf("still running after %v", Patience)
	}
}

// Stop sends SIGTERM and waits.
func (p *Process) Stop() error {
	p.Signal(syscall.SIGTERM)
	return p.Wait()
}

// Kill sends SIGKILL and waits.
func (p *Process) Kill() {
	p.Signal(syscall.SIGKILL)
	<-p.exited
}

// KillWithChildren is Kill for the process and those that it started, as systemd may kill a service.
func (p *Process) KillWithChildren() error {
	all, err := procfs.AllProcs()
	for _, other := range all {
		if stat, err := other.Stat(); err == nil && stat.PPID == p.PID() {
			_ = syscall.Kill(other.PID, syscall.SIGKILL) // It may have ended meanwhile.
		}
	}
	p.Kill()
	return err
}

type sharedBuffer struct {
	mu     sync.Mutex
	buffer bytes.Buffer
}

func (b *sharedBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.buffer.Write(p)
}

func (b *sharedBuffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.buffer.String()
}
