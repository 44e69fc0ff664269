//go:build soak

package network

import (
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/prometheus/procfs"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/net/ipv4"
	"golang.org/x/sys/unix"

	"mapbr/addr"
	"mapbr/mgmt"
	"mapbr/test/netlab"
	"mapbr/test/testbed"
)

// An accident befalls one relay. One that lasts returns the function that ends it.
type accident struct {
	name  string
	cause func(*chaos, *victim) (end func())
}

var accidents = []accident{
	command("ip route flush table 64; ip -6 route flush table 64"),
	command("ip route flush table all; ip link set lo down; ip link set lo up"), // the test needs the loopback's routes
	command("ip link set mapbr0 down; ip link set mapbr0 up"),
	command("ip link delete mapbr0"),
	command("ip link delete map4-internet"),
	command("ip link delete map6-access"),
	command("ip link set map4-internet down"),
	command("ip link set map6-access down; ip link set map6-access up"),
	command("ip address flush dev map4-internet"),
	command("ip address flush dev map6-access"),
	command("ip -4 rule delete priority 7597; ip -6 rule delete priority 7597"),
	command("tc qdisc delete dev eth4 clsact"),
	command("ip link set eth6 down; sleep 0.2; ip link set eth6 up"),
	{"eth4 is made again", func(c *chaos, v *victim) func() { return c.unplug(v, "eth4", "lan4") }},
	{"eth6 is made again", func(c *chaos, v *victim) func() { return c.unplug(v, "eth6", "lan6") }},
	{"the IPv4 gateway falls silent", func(c *chaos, v *victim) func() { return c.silence(v, "eth4") }},
	{"the IPv6 gateway falls silent", func(c *chaos, v *victim) func() { return c.silence(v, "eth6") }},
	{"the socket file is deleted", func(_ *chaos, v *victim) func() { return v.deleteSocket() }},
	{"nothing reads the log", func(c *chaos, v *victim) func() { return c.drainDuring(v, v.log.stall()) }},
	{"the log is closed", func(c *chaos, v *victim) func() { return c.drainDuring(v, v.log.close()) }},
	{"metrics clients get stuck", func(c *chaos, v *victim) func() { return c.drainDuring(v, v.stickClients()) }},
	{"the configuration is a FIFO", func(_ *chaos, v *victim) func() { return v.refuseReload(v.replaceByFIFO()) }},
	{"the configuration's file system hangs", func(_ *chaos, v *victim) func() { return v.refuseReload(testbed.Hang(v.t, v.ConfigPath)) }},
	{"a reload does not fit in memory", func(_ *chaos, v *victim) func() { return v.refuseReload(v.outgrowMemory()) }},
	{"a drain comes among many routes", (*chaos).drainAmongManyRoutes},
	{"one sender floods it with requests for ICMP", (*chaos).floodICMP},
}

func command(line string) accident {
	return accident{line, func(_ *chaos, v *victim) func() { v.machine.Run("sh", "-ec", line); return nil }}
}

func (c *chaos) unplug(v *victim, name, lan string) (end func()) {
	v.machine.IP("link delete " + name)
	v.awaitNoRoutes("has no link")
	return func() { c.cable(v.machine, name, lan) }
}

func (c *chaos) silence(v *victim, name string) (end func()) {
	peer := strings.TrimSpace(v.machine.Run("cat", "/sys/class/net/"+name+"/iflink"))
	for line := range strings.Lines(c.router.Run("ip", "-oneline", "link")) {
		if rest, found := strings.CutPrefix(line, peer+": "); found {
			port, _, _ := strings.Cut(rest, "@")
			end = c.cut(port)
		}
	}
	v.awaitNoRoutes("has not answered")
	return end
}

func (v *victim) deleteSocket() (end func()) {
	require.NoError(v.t, os.Remove(v.Socket))
	netlab.Wait(v.t, "the socket to answer", func() bool { return v.Brctl("status").Status == 0 })
	return nil
}

// drainDuring requires a drain to move the traffic while an accident lasts.
func (c *chaos) drainDuring(v *victim, endAccident func()) (end func()) {
	v.brctl("drain")
	c.awaitCarrier(1 - v.index)
	return func() { v.brctl("resume"); endAccident() }
}

func (v *victim) stickClients() (end func()) {
	var clients []net.Conn
	for range 200 {
		conn, err := v.machine.Dial("tcp", metricsAddress, netlab.Patience)
		require.NoError(v.t, err)
		_, _ = io.WriteString(conn, "GET /metrics HTTP/1.1\r\nHost: mapbr\r\nContent-Length: 1\r\n\r\n") // the relay may hang up
		clients = append(clients, conn)
	}
	v.usage()
	return func() {
		for _, conn := range clients {
			conn.Close()
		}
	}
}

// refuseReload requires a reload to be refused while an accident lasts, and to be applied after it.
func (v *victim) refuseReload(endAccident func()) (end func()) {
	result := v.Brctl("reload")
	require.Equal(v.t, 1, result.Status, result.Stdout)
	require.Regexp(v.t, "no answer|of memory", result.Stderr)
	return func() { endAccident(); v.brctl("reload") }
}

// setAside moves the configuration file out of the way.
func (v *victim) setAside() (text string, restore func()) {
	content, err := os.ReadFile(v.ConfigPath)
	require.NoError(v.t, err)
	require.NoError(v.t, os.Rename(v.ConfigPath, v.ConfigPath+".old"))
	return string(content), func() { require.NoError(v.t, os.Rename(v.ConfigPath+".old", v.ConfigPath)) }
}

func (v *victim) replaceByFIFO() (end func()) {
	_, restore := v.setAside()
	require.NoError(v.t, unix.Mkfifo(v.ConfigPath, 0o600))
	return restore
}

// addBindings adds a domain to the configuration file, with a route for each of its bindings.
func (v *victim) addBindings(count int) (restore func()) {
	name := fmt.Sprint(count, ".csv")
	if _, err := os.Stat(filepath.Join(v.Dir, name)); err != nil {
		var rows strings.Builder
		for i := range count {
			fmt.Fprintf(&rows, "%v,3fff::%x:%x\n", addr.V4(10<<24+2*i), i>>16, uint16(i))
		}
		testbed.WriteFile(v.t, v.Dir, name, "ipv4,ipv6\n"+rows.String())
	}
	text, restore := v.setAside()
	testbed.WriteFile(v.t, v.Dir, filepath.Base(v.ConfigPath),
		text+"[[domain]]\nname = 'many'\nmode = 'lw4o6'\nbr_address = '2001:db8:ffff::2'\nbindings_file = '"+name+"'\n")
	return restore
}

func (v *victim) outgrowMemory() (end func()) {
	restore := v.addBindings(1_500_000)
	process, err := procfs.NewProc(v.PID())
	require.NoError(v.t, err)
	status, err := process.NewStatus()
	require.NoError(v.t, err)
	limit := func(bytes uint64) {
		require.NoError(v.t, unix.Prlimit(v.PID(), unix.RLIMIT_DATA, &unix.Rlimit{Cur: bytes, Max: unix.RLIM_INFINITY}, nil))
	}
	limit(status.VmData + 96<<20)
	return func() { limit(unix.RLIM_INFINITY); restore() }
}

func (c *chaos) drainAmongManyRoutes(v *victim) (end func()) {
	restore := v.addBindings(20_000)
	v.brctl("reload")
	return c.drainDuring(v, func() { restore(); v.brctl("reload") })
}

// floodICMP has the server ask for 9,000 errors a second, while the home traces its route.
func (c *chaos) floodICMP(v *victim) (end func()) {
	conn, err := c.server.Dial("udp", homeIP+":2256", netlab.Patience)
	require.NoError(c.t, err)
	require.NoError(c.t, ipv4.NewConn(conn).SetTTL(2))
	done := make(chan struct{})
	var flooding sync.WaitGroup
	flooding.Go(func() {
		defer conn.Close()
		for tick := time.Tick(10 * time.Millisecond); c.t.Context().Err() == nil; {
			select {
			case <-done:
				return
			case <-tick:
				for range 90 {
					_, _ = conn.Write(nil) // it reports the errors that come back
				}
			}
		}
	})
	before := v.stats().ICMPErrors.RateLimited
	netlab.Wait(c.t, "the budget to run out", func() bool { return v.stats().ICMPErrors.RateLimited > before })
	assert.Contains(c.t, traceroute(c.home, serverIP), renumber[v.index].Replace(relayIP))
	return func() { close(done); flooding.Wait() }
}

// A logPipe is a FIFO that a relay logs to. What is read from it goes to a file.
type logPipe struct {
	t       testing.TB
	path    string
	copy    *os.File
	reader  *os.File
	copying sync.WaitGroup
}

func startWithLogPipe(t testing.TB, machine *netlab.Namespace, config string) (*relay, *logPipe) {
	r := testbed.NewRelay(t, strings.Replace(config, "[anycast]", "[dpdk]\nhugepages = 'off'\n[anycast]", 1))
	log := &logPipe{t: t, path: filepath.Join(r.Dir, "stderr")}
	require.NoError(t, unix.Mkfifo(log.path, 0o600))
	var err error
	log.copy, err = os.Create(filepath.Join(r.Dir, "log"))
	require.NoError(t, err)
	log.open()
	t.Cleanup(func() {
		log.reader.Close()
		log.copy.Close()
		if text, _ := os.ReadFile(log.copy.Name()); t.Failed() {
			t.Logf("the end of the log of %s:\n%s", machine.Name, tail(strings.ReplaceAll(string(text), "\x00", ""), 6000))
		}
	})
	r.Process = machine.Start("sh", "-c", `exec "$0" run --config "$1" 2>"$2"`, testbed.Program(t, "mapbr"), r.ConfigPath, log.path)
	return &relay{r, t, machine, mgmt.NewClient(r.Socket)}, log
}

func tail(text string, size int) string { return text[max(len(text)-size, 0):] }

func (l *logPipe) open() {
	var err error
	l.reader, err = os.OpenFile(l.path, os.O_RDWR, 0) // so that it meets no end of file
	require.NoError(l.t, err)
	l.read()
}

func (l *logPipe) read() {
	require.NoError(l.t, l.reader.SetReadDeadline(time.Time{}))
	l.copying.Go(func() { _, _ = io.Copy(l.copy, l.reader) }) // a deadline or Close ends it
}

// stall stops reading, and fills the pipe.
func (l *logPipe) stall() (end func()) {
	require.NoError(l.t, l.reader.SetReadDeadline(time.Now()))
	l.copying.Wait()
	fd, err := unix.Open(l.path, unix.O_WRONLY|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	require.NoError(l.t, err)
	defer unix.Close(fd)
	for err == nil {
		_, err = unix.Write(fd, []byte{0})
	}
	return l.read
}

func (l *logPipe) close() (end func()) {
	require.NoError(l.t, l.reader.Close())
	l.copying.Wait()
	return l.open
}
