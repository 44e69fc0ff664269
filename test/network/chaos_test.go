//go:build soak

package network

import (
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"flag"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"net"
	"net/http"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"mapbr/test/netlab"
	"mapbr/test/testbed"
)

var (
	chaosTime = flag.Duration("duration", 10*time.Minute, "how long to cause accidents")
	chaosSeed = flag.Uint64("seed", 0, "of the accidents; 0 picks one")
	chaosOnly = flag.String("accidents", "", "a regular expression that selects accidents by name")
)

const chaosBFD = 300 * time.Millisecond

// A victim is one relay of the pair, and what it was like before any accident.
type victim struct {
	*relay
	index    int
	log      *logPipe
	state    string
	usual    usage
	resident []float64 // after each accident
}

type chaos struct {
	*pair
	victims [2]*victim
	echoes  *echoStream
	slowest map[string]time.Duration // from the end of an accident until its relay is whole
}

// TestChaos deals the accidents like cards: each once, in an order from the seed, and then again.
func TestChaos(t *testing.T) {
	*chaosSeed = cmp.Or(*chaosSeed, rand.Uint64())
	t.Logf("-seed %d", *chaosSeed)
	random, c := rand.New(rand.NewPCG(*chaosSeed, 0)), startChaos(t)
	only := regexp.MustCompile(*chaosOnly)
	accidents := slices.DeleteFunc(slices.Clone(accidents), func(a accident) bool { return !only.MatchString(a.name) })
	require.NotEmpty(t, accidents)
	var deck []int
	for end := time.Now().Add(*chaosTime); time.Now().Before(end) && !t.Failed(); deck = deck[1:] {
		if len(deck) == 0 {
			deck = random.Perm(len(accidents))
		}
		c.suffer(accidents[deck[0]], c.victims[random.IntN(2)])
	}

	t.Logf("%d of %d kinds of accident; %d of %d echoes came back", len(c.slowest), len(accidents), c.echoes.answered.Load(), c.echoes.sent.Load())
	for _, name := range slices.Sorted(maps.Keys(c.slowest)) {
		t.Logf("%6.2f s to recover, at worst: %s", c.slowest[name].Seconds(), name)
	}
	for _, v := range c.victims {
		v.checkMemory()
		t.Logf("relay %d: from %+v to %+v; repairs %v", v.index, v.usual, v.usage(), v.status().Repairs)
		require.NoError(t, v.Stop(), "it fails if an mbuf is missing from its pool")
	}
}

func startChaos(t *testing.T) *chaos {
	c := &chaos{slowest: map[string]time.Duration{}}
	c.pair = startPairWith(t, chaosBFD, func(i int, machine *netlab.Namespace, config string) *relay {
		r, log := startWithLogPipe(t, machine, "metrics = '"+metricsAddress+"'\n"+config)
		c.victims[i] = &victim{relay: r, index: i, log: log}
		return r
	})
	for _, v := range c.victims {
		v.awaitRoutes()
		v.state, v.usual = v.settledState(), v.usage()
	}
	c.echoes = startEchoes(t, dial(t, c.home, "udp", echo))
	return c
}

// suffer applies an accident to the relay that carries the traffic. Service must return while the
// accident lasts, by either relay, and afterwards by the one that suffered it.
func (c *chaos) suffer(a accident, v *victim) {
	c.t.Logf("relay %d: %s", v.index, a.name)
	c.carryBy(v)
	end := a.cause(c, v)
	if end != nil {
		c.echoes.awaitService()
		end()
	}
	ended := time.Now()
	require.EventuallyWithT(c.t, func(t *assert.CollectT) {
		status, err := v.client.Status(context.Background())
		assert.NoError(t, err)
		assert.True(t, status.Routes.Announced, status.Routes.Reason)
		assert.Equal(t, v.state, v.hostState())
	}, netlab.Patience, 20*time.Millisecond)
	c.slowest[a.name] = max(c.slowest[a.name], time.Since(ended))

	c.carryBy(v)
	v.requireCounts(c.echoes.awaitService, "encapsulated", "decapsulated")
	v.checkUsage()
}

// carryBy has the router prefer a relay, and waits until it has both in full and uses that one.
func (c *chaos) carryBy(v *victim) {
	prefer := renumber[v.index].Replace("import filter { if from = " + relayIP + " || from = " + relayIPv6 + " then bgp_local_pref = 200; accept; }")
	config := strings.ReplaceAll(fmt.Sprintf(routerBIRD, chaosBFD.Milliseconds()), "import all", prefer)
	testbed.WriteFile(c.t, filepath.Dir(c.routerSocket), "bird.conf", config)
	require.Contains(c.t, c.router.Run("birdc", "-s", c.routerSocket, "configure"), "Reconfigur")
	c.awaitSessions()
	c.awaitCarrier(v.index)
}

// usage is what a relay takes of its machine.
type usage struct{ descriptors, goroutines, residentMiB float64 }

const metricsAddress = "127.0.0.1:9464"

func (v *victim) usage() usage {
	client := http.Client{Timeout: netlab.Patience, Transport: &http.Transport{
		DisableKeepAlives: true,
		DialContext: func(_ context.Context, network, address string) (net.Conn, error) {
			return v.machine.Dial(network, address, netlab.Patience)
		},
	}}
	answer, err := client.Get("http://" + metricsAddress + "/metrics")
	require.NoError(v.t, err)
	defer answer.Body.Close()
	page, err := io.ReadAll(answer.Body)
	require.NoError(v.t, err)
	metric := func(name string) float64 {
		match := regexp.MustCompile(`(?m)^` + name + ` (\S+)`).FindSubmatch(page)
		require.NotNil(v.t, match, name)
		value, err := strconv.ParseFloat(string(match[1]), 64)
		require.NoError(v.t, err)
		return value
	}
	return usage{metric("process_open_fds"), metric("mapbr_goroutines"), float64(int(metric("process_resident_memory_bytes")) >> 20)}
}

// checkUsage requires descriptors and goroutines to return to where they were at the start.
func (v *victim) checkUsage() {
	const slack = 3 // for the test's own idle connections
	var now usage
	netlab.Wait(v.t, "descriptors and goroutines to be as few as at the start", func() bool {
		now = v.usage()
		return now.descriptors <= v.usual.descriptors+slack && now.goroutines <= v.usual.goroutines+slack
	})
	// The collector lets garbage grow as large as the heap. After a reload, the relay gives it back in the background.
	v.brctl("reload")
	time.Sleep(500 * time.Millisecond)
	v.resident = append(v.resident, v.usage().residentMiB)
}

// checkMemory compares the lowest of the second quarter of the samples, when all is paged in,
// with that of the last.
func (v *victim) checkMemory() {
	const slack = 8
	quarter := len(v.resident) / 4
	if quarter < 2 {
		v.t.Logf("relay %d: %d accidents are too few to judge its memory", v.index, len(v.resident))
		return
	}
	early, late := slices.Min(v.resident[quarter:2*quarter]), slices.Min(v.resident[3*quarter:])
	v.t.Logf("relay %d: resident from %.0f to %.0f MiB, and at most %.0f", v.index, early, late, slices.Max(v.resident))
	assert.Less(v.t, late, early+slack, "memory grows")
}

// An echoStream sends numbered datagrams from the home to the server, whole and in fragments,
// and checks every byte that comes back.
type echoStream struct {
	t                       *testing.T
	sent, answered, changed atomic.Uint64
	runStart, runEnd        atomic.Uint64 // the latest run of numbers without a loss
}

func numbered(n uint64) []byte {
	return bytes.Repeat(binary.BigEndian.AppendUint64(nil, n), 1+int(n*37%400))
}

func startEchoes(t *testing.T, conn net.Conn) *echoStream {
	s := &echoStream{t: t}
	go func() {
		for tick := time.Tick(5 * time.Millisecond); t.Context().Err() == nil; <-tick {
			_, _ = conn.Write(numbered(s.sent.Add(1))) // a failure is a loss
		}
	}()
	go func() {
		for buffer := make([]byte, 1<<16); ; {
			if size, err := conn.Read(buffer); err == nil {
				s.check(buffer[:size])
			} else if errors.Is(err, net.ErrClosed) {
				return
			}
		}
	}()
	return s
}

func (s *echoStream) check(datagram []byte) {
	if len(datagram) < 8 || !bytes.Equal(datagram, numbered(binary.BigEndian.Uint64(datagram))) {
		s.changed.Add(1)
		return
	}
	s.answered.Add(1)
	n := binary.BigEndian.Uint64(datagram)
	if n != s.runEnd.Load()+1 {
		s.runStart.Store(n)
	}
	s.runEnd.Store(n)
}

// awaitService waits until 50 datagrams in a row, all sent from now on, have come back.
func (s *echoStream) awaitService() {
	s.t.Helper()
	now := s.sent.Load()
	netlab.Wait(s.t, "service to return", func() bool { return s.runEnd.Load() >= max(now, s.runStart.Load())+50 })
	require.Zero(s.t, s.changed.Load(), "datagrams came back changed")
}
