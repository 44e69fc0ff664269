// Package hook runs an operator's program, with facts in its environment.
package hook

import (
	"context"
	"errors"
	"os"
	"os/exec"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/rs/zerolog"
)

const (
	timeout       = 30 * time.Second
	finishWithin  = 5 * time.Second
	longestOutput = 4096 // bytes that are logged
)

// A Runner runs a program in the background, one call at a time. It is for one goroutine.
type Runner struct {
	log     zerolog.Logger
	timeout time.Duration
	done    chan struct{} // closed when the latest call has ended
	kill    func()        // ends the latest call
}

// NewRunner returns an idle runner.
func NewRunner(log zerolog.Logger) *Runner {
	r := &Runner{log: log, timeout: timeout, done: make(chan struct{}), kill: func() {}}
	close(r.done)
	return r
}

// Idle returns a channel that is closed when no call is running.
func (r *Runner) Idle() <-chan struct{} { return r.done }

// Finish gives a running call a few more seconds, and waits for it. A program that hangs then does
// not hold up a stop.
func (r *Runner) Finish() {
	defer time.AfterFunc(finishWithin, r.kill).Stop()
	<-r.done
}

// Start waits until the runner is idle, and starts a call. variables holds NAME=VALUE.
func (r *Runner) Start(program string, variables []string) {
	<-r.done
	done := make(chan struct{})
	ctx, cancel := context.WithTimeout(context.Background(), r.timeout)
	r.done, r.kill = done, cancel
	go func() {
		defer close(done)
		defer cancel()
		output, err := run(ctx, program, variables)
		event := r.log.Debug()
		if err != nil {
			event = r.log.Error().Err(err)
		} else if output != "" {
			event = r.log.Info()
		}
		event.Str("output", output).Msgf("ran the hook %s", program)
	}()
}

func run(ctx context.Context, program string, variables []string) (string, error) {
	var output head
	cmd := exec.CommandContext(ctx, program)
	// The program must not speak to systemd in the name of the service.
	cmd.Env = append(slices.DeleteFunc(os.Environ(), func(v string) bool {
		return strings.HasPrefix(v, "NOTIFY_SOCKET=") || strings.HasPrefix(v, "WATCHDOG_")
	}), variables...)
	cmd.Stdout, cmd.Stderr = &output, &output
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	cmd.Cancel = func() error { return syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) }
	cmd.WaitDelay = time.Second // a daemon that it started may hold the output open
	err := cmd.Run()
	if errors.Is(err, exec.ErrWaitDelay) {
		err = nil
	} else if err != nil && ctx.Err() != nil {
		err = errors.New("it took too long, and was killed")
	}
	return strings.TrimSpace(string(output)), err
}

// head keeps the start of what is written to it.
type head []byte

func (h *head) Write(p []byte) (int, error) {
	*h = append(*h, p[:min(len(p), longestOutput-len(*h))]...)
	return len(p), nil
}
