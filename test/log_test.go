package test

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"mapbr/mgmt"
	"mapbr/test/netlab"
	"mapbr/test/testbed"
)

// A piped program writes both of its outputs to a pipe, which is read only when the test says so.
type piped struct {
	t              *testing.T
	cmd            *exec.Cmd
	reader, writer *os.File
	lines          *bufio.Scanner
	exited         chan struct{}
}

func newPiped(t *testing.T, cmd *exec.Cmd) *piped {
	p := &piped{t: t, cmd: cmd, exited: make(chan struct{})}
	var err error
	p.reader, p.writer, err = os.Pipe()
	require.NoError(t, err)
	t.Cleanup(func() { p.reader.Close(); p.writer.Close() })
	p.lines, cmd.Stdout, cmd.Stderr = bufio.NewScanner(p.reader), p.writer, p.writer
	return p
}

func (p *piped) start() *piped {
	require.NoError(p.t, p.cmd.Start())
	go func() { _ = p.cmd.Wait(); close(p.exited) }()
	p.t.Cleanup(func() { _ = p.cmd.Process.Kill(); <-p.exited })
	return p
}

// fill leaves no room in the pipe. It opens the pipe anew, so that the program's own end still blocks.
func (p *piped) fill() *piped {
	fd, err := unix.Open(fmt.Sprint("/proc/self/fd/", p.writer.Fd()), unix.O_WRONLY|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	require.NoError(p.t, err)
	defer unix.Close(fd)
	for err == nil {
		_, err = unix.Write(fd, []byte{'\n'})
	}
	require.ErrorIs(p.t, err, unix.EAGAIN)
	return p
}

// readUntil returns the lines up to the first that has the text.
func (p *piped) readUntil(text string) (lines []string) {
	p.t.Helper()
	require.NoError(p.t, p.reader.SetReadDeadline(time.Now().Add(netlab.Patience)))
	for p.lines.Scan() {
		if lines = append(lines, p.lines.Text()); strings.Contains(p.lines.Text(), text) {
			return lines
		}
	}
	require.FailNow(p.t, "no line has "+text, "%v\n%s", p.lines.Err(), strings.TrimSpace(strings.Join(lines, "\n")))
	return nil
}

func (p *piped) signal(s syscall.Signal) { require.NoError(p.t, p.cmd.Process.Signal(s)) }

func (p *piped) requireExit(status int) {
	p.t.Helper()
	select {
	case <-p.exited:
		require.Equal(p.t, status, p.cmd.ProcessState.ExitCode(), "%v", p.cmd.ProcessState)
	case <-time.After(netlab.Patience):
		require.FailNow(p.t, "the program is still running")
	}
}

type pipedRelay struct {
	*piped
	n           *netlab.Namespace
	dir, config string
	client      *mgmt.Client
}

func newPipedRelay(t *testing.T, config string, flags ...string) *pipedRelay {
	r := &pipedRelay{n: netlab.New(t, "relay"), dir: testbed.Dir(t)}
	r.config = testbed.WriteFile(t, r.dir, "mapbr.toml", "[mgmt]\nsocket = 's'\n"+config)
	r.client = mgmt.NewClient(filepath.Join(r.dir, "s"))
	r.piped = newPiped(t, r.n.Command(append([]string{testbed.Program(t, "mapbr"), "run", "--config", r.config}, flags...)...))
	return r
}

func (r *pipedRelay) requireDrainAndResume() {
	r.t.Helper()
	for _, drained := range []bool{true, false} {
		routes, err := r.client.SetDrained(r.t.Context(), drained)
		require.NoError(r.t, err)
		require.Equal(r.t, drained, routes.Drained)
	}
}

func (r *pipedRelay) hasDroppedLines() bool {
	return regexp.MustCompile(`\nmapbr_log_dropped_lines_total [1-9]`).MatchString(scrape(r.t, r.n))
}

func TestAStalledLogHoldsNothingUp(t *testing.T) {
	r := newPipedRelay(t, idleRelay)
	r.start().readUntil("relaying")
	r.fill()
	r.requireDrainAndResume()
	require.False(t, r.hasDroppedLines(), "lines wait while there is room")

	// Each refusal of this file logs a hundred lines.
	testbed.WriteFile(t, r.dir, "mapbr.toml", strings.Repeat("[[domain]]\ncolour = 1\n", 100))
	netlab.Wait(t, "lines to be dropped", func() bool {
		_, err := r.client.Reload(t.Context(), false)
		require.ErrorContains(t, err, "reload refused")
		return r.hasDroppedLines()
	})
	r.requireDrainAndResume()
	r.readUntil("dropped log lines")

	r.fill().signal(syscall.SIGTERM)
	r.requireExit(0)
}

func TestAStalledLogDoesNotHoldUpACrash(t *testing.T) {
	r := newPipedRelay(t, idleRelay)
	r.start().readUntil("relaying")
	r.fill()
	r.requireDrainAndResume()
	netlab.Wait(t, "the stall to be noticed", func() bool {
		target, _ := os.Readlink(fmt.Sprintf("/proc/%d/fd/2", r.cmd.Process.Pid))
		return target == os.DevNull
	})
	r.signal(syscall.SIGABRT)
	r.requireExit(2)
}

// printingDPDK makes DPDK print to its stderr, past its own log, and then fail.
const printingDPDK = "[dpdk]\neal_args = ['--log-level=nonsense:nonsense', '--iova-mode=nonsense']\n"

func TestAStalledLogDoesNotHoldUpAFailedStart(t *testing.T) {
	r := newPipedRelay(t, idleRelay+printingDPDK)
	r.fill().start().requireExit(1)
}

func TestAStartThatMayFallBackDoesNotWaitForAHungFile(t *testing.T) {
	r := newPipedRelay(t, idleRelay, "--fallback")
	testbed.Hang(t, r.config)
	r.start().readUntil("no answer")
	r.requireExit(1) // It has no revision to fall back on.
}

func TestAClosedLogEndsNothing(t *testing.T) {
	r := newPipedRelay(t, idleRelay)
	r.start().readUntil("relaying")
	require.NoError(t, r.reader.Close())
	r.requireDrainAndResume()
	netlab.Wait(t, "lines to be dropped", r.hasDroppedLines)
	r.signal(syscall.SIGTERM)
	r.requireExit(0)
}

func TestTheLogStartsWithVersionAndPathAndChangesLevel(t *testing.T) {
	r := newPipedRelay(t, idleRelay)
	lines := r.start().readUntil("relaying")
	status, err := r.client.Status(t.Context())
	require.NoError(t, err)
	assert.Regexp(t, `^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{3}\S+ INF starting mapbr config=`+regexp.QuoteMeta(r.config+" version="+status.Version), lines[0])

	brctl := func(args ...string) testbed.Result {
		return testbed.Run(t, "brctl", append([]string{"--socket", filepath.Join(r.dir, "s"), "log-level"}, args...)...)
	}
	assert.Equal(t, "Log level info; lines dropped: 0\n", brctl().Stdout)
	assert.Equal(t, 2, brctl("loud").Status)
	assert.JSONEq(t, `{"level": "error", "dropped_lines": 0}`, brctl("error", "--json").Stdout)
	r.readUntil("log level changed")
	r.requireDrainAndResume()
	require.Zero(t, brctl("debug").Status)
	assert.Len(t, r.readUntil("log level changed"), 1, "the drain was not logged")
	r.signal(syscall.SIGHUP)
	r.readUntil("DBG reading")
}

func TestEveryLineOfAJSONLogIsAnObject(t *testing.T) {
	r := newPipedRelay(t, idleRelay+printingDPDK, "--log-format", "json", "--verbose")
	lines := r.start().readUntil("DPDK did not start")
	r.requireExit(1)
	levels := map[string]bool{}
	for _, line := range lines {
		var entry struct {
			Time           time.Time
			Level, Message string
		}
		require.NoError(t, json.Unmarshal([]byte(line), &entry), line)
		assert.NotZero(t, entry.Time, line)
		assert.NotEmpty(t, entry.Message, line)
		levels[entry.Level] = true
	}
	assert.Equal(t, map[string]bool{"debug": true, "info": true, "warn": true, "error": true}, levels)
	assert.Contains(t, lines[0], `"config":"`+r.config)
}

func TestTheCustomerEdgeSurvivesItsLogAndAPipeAsItsFile(t *testing.T) {
	n, dir := netlab.New(t, "ce"), testbed.Dir(t)
	netlab.Veth(n, "wan", n, "peer")
	path := testbed.WriteFile(t, dir, "mapce.toml", "[dhcp]\ninterface = 'wan'\n")
	p := newPiped(t, n.Command(testbed.Program(t, "mapce"), "run", "--config", path)).start()
	assert.Contains(t, p.readUntil("waiting for a DHCPv6 lease")[0], "starting mapce config="+path)

	require.NoError(t, errors.Join(os.Remove(path), syscall.Mkfifo(path, 0o600)))
	p.signal(syscall.SIGHUP)
	p.readUntil("no answer")
	p.signal(syscall.SIGUSR2)
	p.readUntil("to=debug")

	require.NoError(t, p.reader.Close())
	p.signal(syscall.SIGTERM) // It logs its counters as it stops.
	p.requireExit(0)
}
