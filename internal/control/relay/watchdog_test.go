package relay

import (
	"bytes"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/rs/zerolog"
	"github.com/stretchr/testify/require"

	"mapbr/config"
	"mapbr/internal/control/update"
	"mapbr/mgmt"
	"mapbr/test/netlab"
	"mapbr/test/testbed"
)

// A stallingLog holds up whoever logs the text, until the channel is closed.
type stallingLog struct {
	text    string
	release chan struct{}
}

func (l stallingLog) Write(line []byte) (int, error) {
	if bytes.Contains(line, []byte(l.text)) {
		<-l.release
	}
	return len(line), nil
}

// The program's own log never blocks, so the test runs the relay in its own process, in a network namespace.
func TestTheWatchdogStarvesWhileRoutesCouldNotBeWithdrawn(t *testing.T) {
	const inNamespace = "MAPBR_TEST_IN_NAMESPACE"
	if os.Getenv(inNamespace) == "" {
		netlab.New(t, "relay").Run("env", inNamespace+"=1", os.Args[0], "-test.run", t.Name())
		return
	}
	dir := testbed.Dir(t)
	systemd, err := net.ListenPacket("unixgram", filepath.Join(dir, "notify"))
	require.NoError(t, err)
	t.Setenv("NOTIFY_SOCKET", filepath.Join(dir, "notify"))
	t.Setenv("WATCHDOG_USEC", "100000")
	isFed := func() bool {
		require.NoError(t, systemd.SetDeadline(time.Now().Add(time.Second)))
		_, _, err := systemd.ReadFrom(make([]byte, 100))
		return err == nil
	}

	socket := filepath.Join(dir, "mapbr.sock")
	text := "[mgmt]\nsocket = '" + socket + "'\n[dpdk]\nhugepages = 'off'\n[anycast]\ntable = 64\ngrace = '0s'\n" +
		strings.NewReplacer("0000:3b:00.0", "net_null0,no-rx=1", "0000:3b:00.1", "net_null1,no-rx=1").Replace(testbed.Ports) + testbed.Home
	c, err := config.Parse("mapbr.toml", []byte(text), config.Options{NeedPorts: true})
	require.NoError(t, err)
	log := stallingLog{whyDrained, make(chan struct{})}
	go func() { _ = Run(t.Context(), update.WithoutState(c), nil, zerolog.New(log)) }()
	netlab.Wait(t, "the relay to be ready", isFed)

	go func() { _, _ = mgmt.NewClient(socket).SetDrained(t.Context(), true) }()
	netlab.Wait(t, "the watchdog to starve", func() bool { return !isFed() })
	close(log.release)
	netlab.Wait(t, "the watchdog to be fed again", isFed)
}
