package nictest

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"syscall"
	"time"

	"github.com/rs/zerolog"

	"mapbr/config"
	"mapbr/internal/control/relay"
	"mapbr/internal/control/update"
	"mapbr/mgmt"
)

// A child is the relay of a test on one host. It is a process of its own, as in service, so it
// shares neither memory nor Go's runtime with the tester.
type child struct {
	*mgmt.Client
	process *os.Process
	dir     string
	stdin   io.Closer
	exited  chan struct{}
	err     error // set before exited is closed
}

// startChild runs command, which must call ServeChild with the arguments that are added here.
// It returns once the relay answers.
func startChild(ctx context.Context, command []string, port string, tester net.HardwareAddr) (*child, error) {
	dir, err := os.MkdirTemp("", "mapbr-nictest-")
	if err != nil {
		return nil, err
	}
	socket := filepath.Join(dir, "mapbr.sock")
	cmd := exec.Command(command[0], slices.Concat(command[1:], []string{"--", port, tester.String(), socket})...)
	cmd.Stderr = os.Stderr
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true} // so that it outlives Ctrl-C, and gives its last counters
	c := &child{Client: mgmt.NewClient(socket), dir: dir, exited: make(chan struct{})}
	if c.stdin, err = cmd.StdinPipe(); err == nil {
		err = cmd.Start()
	}
	if err != nil {
		return nil, errors.Join(err, os.RemoveAll(dir))
	}
	c.process = cmd.Process
	go func() {
		c.err = cmd.Wait()
		close(c.exited)
	}()
	for {
		select {
		case <-c.exited:
			return nil, errors.Join(errors.New("the relay did not start"), os.RemoveAll(dir))
		case <-ctx.Done():
			return nil, errors.Join(context.Cause(ctx), c.stop())
		case <-time.After(50 * time.Millisecond):
			if _, err := c.Status(ctx); err == nil {
				return c, nil
			}
		}
	}
}

// stop fails unless the relay ends cleanly, with all of its mbufs.
func (c *child) stop() error {
	const patience = 20 * time.Second
	defer os.RemoveAll(c.dir)
	c.stdin.Close()
	defer time.AfterFunc(patience, func() { _ = c.process.Kill() }).Stop() // Kill fails only if it has ended
	if <-c.exited; c.err != nil {
		return fmt.Errorf("the relay ended badly: %w", c.err)
	}
	return nil
}

// ServeChild runs the relay of a test on one host. Its arguments are the name of the port, the
// tester's MAC address and the socket. It ends with standard input, and so with the tester.
func ServeChild(ctx context.Context, c *config.Config, args [3]string, log zerolog.Logger) error {
	port := slices.IndexFunc(c.Ports, func(p config.Port) bool { return p.Name == args[0] })
	if port < 0 {
		return fmt.Errorf("%s has no port %q", c.Path, args[0])
	}
	tester, err := net.ParseMAC(args[1])
	if err != nil {
		return err
	}
	c = oneArmed(c, port, tester)
	c.Mgmt.Socket = args[2]
	ctx, cancel := context.WithCancel(ctx)
	go func() {
		defer cancel()
		_, _ = io.Copy(io.Discard, os.Stdin) // an error ends the input too
	}()
	return relay.Run(ctx, update.WithoutState(c), nil, log)
}
