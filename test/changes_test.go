package test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"mapbr/mgmt"
	"mapbr/test/netlab"
	pt "mapbr/test/packettest"
	"mapbr/test/testbed"
)

const (
	withState = "state = 'state'\n"
	guarded   = "[reload]\nmax_loss = '5%'\n"
)

// startAgain starts the relay as the systemd unit does, after the last one has ended.
func (r *wiredRelay) startAgain() {
	r.t.Helper()
	r.Process = r.host.Start(testbed.Program(r.t, "mapbr"), "run", "--config", r.ConfigPath, "--fallback")
	netlab.Wait(r.t, "the relay to start", func() bool {
		require.False(r.t, r.Exited(), r.Output())
		return strings.Contains(r.Output(), "relaying")
	})
}

func (r *wiredRelay) status() mgmt.Status {
	r.t.Helper()
	s, err := mgmt.NewClient(r.Socket).Status(r.t.Context())
	require.NoError(r.t, err)
	return s
}

// requireTunnel sends a packet each way between the Internet and a subscriber.
func (r *wiredRelay) requireTunnel(subscriber, br, ce string) {
	r.t.Helper()
	down, up := pt.UDP("203.0.113.9:53", subscriber, 72), pt.UDP(subscriber, "203.0.113.9:53", 72)
	require.NoError(r.t, r.send(down, pt.Tunnel(ce, br, up)))
	var got [][]byte
	for range 2 {
		packet, err := r.receive()
		require.NoError(r.t, err)
		if packet[0]>>4 == 6 {
			packet = packet[8:40]
		}
		got = append(got, packet)
	}
	require.ElementsMatch(r.t, [][]byte{pt.Tunnel(br, ce, down)[8:40], afterOneHop(up)}, got)
}

// underTraffic runs the function while the home domain has traffic, of which none may be lost.
func (r *wiredRelay) underTraffic(f func()) {
	r.t.Helper()
	var traffic steadyTraffic
	ended := make(chan error, 1)
	go func() { ended <- traffic.run(r) }()
	defer traffic.stop.Store(true)
	f()
	netlab.Wait(r.t, "traffic", func() bool { return len(ended) > 0 || traffic.out.Load() > inFlight })
	traffic.stop.Store(true)
	require.NoError(r.t, <-ended)
}

func bindRequest(ipv4, ipv6 string) mgmt.BindingsRequest {
	return mgmt.BindingsRequest{Domain: "home", Add: []mgmt.BindingEntry{{IPv4: ipv4, IPv6: ipv6}}, Replace: true}
}

func TestChangesLoseNoPacketAndAreInForceWhenAnswered(t *testing.T) {
	r := startWired(t, withState+guarded+wirePort+testbed.Home)
	client := mgmt.NewClient(r.Socket)
	r.underTraffic(func() {
		for n := range 200 {
			// The subscriber who has the traffic shares its address with these bindings.
			request := bindRequest("192.0.2.18", fmt.Sprintf("2001:db8:b400::%x", n+1))
			request.Add[0].PSID, request.Add[0].PSIDLength = new(64+n%64), new(8)
			changed, err := client.ChangeBindings(t.Context(), request)
			require.NoError(t, err)
			require.NotZero(t, changed.InForce)
		}
		r.WriteConfig(withState + guarded + wirePort + strings.Replace(testbed.Home, "192.0.2.0/24", "198.18.0.0/24", 1))
		assert.Contains(t, r.Brctl("reload").Stderr, "max_loss is 5%")
		r.WriteConfig(withState + guarded + reloadVariant(2))
		r.brctl("reload")
		r.brctl("rollback")
	})
	r.requireTunnel("192.0.2.18:1280", homeBR, "2001:db8:b400::c1")

	// A new /16, PSID length and BR address each need more than a new slot in the table.
	before := time.Now()
	r.brctl("bind", "100.99.0.1", "2001:db8:b400::1:1")
	r.requireTunnel("100.99.0.1:80", homeBR, "2001:db8:b400::1:1")
	between := time.Now()
	r.brctl("bind", "--replace", "--psid", "1", "--psid-length", "3", "--br-address", "2001:db8:ffff::9", "100.99.0.1", "2001:db8:b400::1:2")
	r.requireTunnel("100.99.0.1:1152", "2001:db8:ffff::9", "2001:db8:b400::1:2")
	require.NoError(t, r.Stop())

	requests := "address,port,time\n"
	for _, at := range []time.Time{time.Now(), between, before} {
		requests += "100.99.0.1,1152," + at.Format(time.RFC3339Nano) + "\n"
	}
	requests += "2001:db8:b400::/64,," + time.Now().Format(time.RFC3339Nano)
	result := testbed.Run(t, "brctl", "lookup", "--state", filepath.Join(r.Dir, "state"), "--batch", testbed.WriteFile(t, r.Dir, "requests.csv", requests))
	assert.Equal(t, 1, result.Status, result.Stderr)
	assert.Contains(t, result.Stderr, "requests.csv:5: the file ends in the middle")
	assert.Regexp(t, `,2001:db8:b400::1:2,1,3,205,\n.*,2001:db8:b400::1:1,0,0,204,\n.*in revision 203, no rule or binding covers.*\n.*,,65 subscribers match`, result.Stdout)
}

func TestAPagerOnTheHistoryDoesNotHoldUpAStart(t *testing.T) {
	r := startWired(t, withState+wirePort+testbed.Home)
	require.NoError(t, r.Stop())
	requests := "address,port,time\n" + strings.Repeat("192.0.2.18,1232,"+time.Now().Format(time.RFC3339Nano)+"\n", 2000) // the answer fills a pipe
	brctl := exec.CommandContext(t.Context(), testbed.Program(t, "brctl"),
		"lookup", "--state", filepath.Join(r.Dir, "state"), "--batch", testbed.WriteFile(t, r.Dir, "requests.csv", requests))
	output, err := brctl.StdoutPipe()
	require.NoError(t, err)
	require.NoError(t, brctl.Start())
	_, err = output.Read(make([]byte, 1))
	require.NoError(t, err)
	r.startAgain()
	_, err = io.Copy(io.Discard, output)
	require.NoError(t, errors.Join(err, brctl.Wait()))
}

func TestACrashWithARefusedFileOnDiskIsNoOutage(t *testing.T) {
	r := startWired(t, withState+wirePort+testbed.Home)
	r.brctl("bind", "198.51.100.9", "2001:db8:b400::9")
	r.brctl("drain")
	r.WriteConfig(withState + wirePort + testbed.Home[:len(testbed.Home)/2])
	r.Kill()
	r.startAgain()
	r.requireTunnel("192.0.2.18:1232", homeBR, homeCE)
	r.requireTunnel("198.51.100.9:80", homeBR, "2001:db8:b400::9")
	s := r.status()
	assert.True(t, s.Routes.Drained)
	assert.True(t, s.Config.FileDiffers)
	assert.Contains(t, s.Config.LastError, "mapbr.toml:")

	require.NoError(t, r.Stop())
	r.startAgain()
	assert.False(t, r.status().Routes.Drained)
	r.brctl("drain", "--keep")
	require.NoError(t, r.Stop())
	r.startAgain()
	assert.True(t, r.status().Routes.Drained)
}

func TestAFullDiskRefusesChangesAndStopsNoPacket(t *testing.T) {
	disk := testbed.Dir(t)
	require.NoError(t, unix.Mount("tmpfs", disk, "tmpfs", 0, "size=512k"))
	t.Cleanup(func() { assert.NoError(t, unix.Unmount(disk, unix.MNT_DETACH)) })
	config := fmt.Sprintf("state = %q\n", disk) + wirePort + testbed.Home
	r := startWired(t, config)
	filler := filepath.Join(disk, "filler")
	require.ErrorIs(t, os.WriteFile(filler, make([]byte, 1<<20), 0o600), unix.ENOSPC)

	bound := 0 // the store has some free pages of its own
	r.underTraffic(func() {
		var err error
		for ; err == nil && bound < 250; bound++ {
			_, err = mgmt.NewClient(r.Socket).ChangeBindings(t.Context(), bindRequest(fmt.Sprint("198.51.100.", bound), "2001:db8:b400::9"))
		}
		bound--
		require.ErrorContains(t, err, "no space left on device")
		assert.NotContains(t, err.Error(), "undone", "the change was never in force")
		r.brctl("drain")
		r.brctl("resume")
	})
	assert.Contains(t, r.brctl("status"), "changes are refused")

	for range 4000 { // comments that do not fit in the store's free pages
		config += fmt.Sprintf("# %x\n", rand.Uint64())
	}
	r.WriteConfig(config)
	r.Kill()
	r.startAgain()
	r.requireTunnel("192.0.2.18:1232", homeBR, homeCE)
	assert.Equal(t, bound, r.status().Config.Domains[0].Bindings, "all that were acknowledged, and no other")

	// The next file gives the subscriber's address to another, and the history cannot record that.
	lookupAt := func(at time.Time) testbed.Result {
		return r.Brctl("lookup", "--at", at.Format(time.RFC3339Nano), "192.0.2.18:1232")
	}
	recorded := time.Now()
	r.WriteConfig(strings.Replace(config, "2001:db8::/40", "2001:db8:100::/40", 1))
	r.Kill()
	r.startAgain()
	unrecorded := time.Now()
	assert.Contains(t, lookupAt(unrecorded).Stderr, "left a gap")
	r.WriteConfig(config)
	r.Kill()
	r.startAgain()

	require.NoError(t, os.Remove(filler))
	r.brctl("bind", "198.51.100.255", "2001:db8:b400::9")
	assert.Empty(t, r.status().Config.StoreError)
	assert.Equal(t, 2, strings.Count(r.brctl("history", "--json"), `"cause": "start"`))
	assert.Contains(t, lookupAt(unrecorded).Stderr, "left a gap")
	assert.Contains(t, lookupAt(recorded).Stdout, homeCE)
	assert.Contains(t, lookupAt(time.Now()).Stdout, homeCE)
}

// A provisioner owns two addresses, and binds both to a new CE in each request.
type provisioner struct {
	id    int
	acked int // the number of the CE in the last request that was acknowledged
}

func (p *provisioner) addresses() [2]string {
	return [2]string{fmt.Sprint("198.51.100.", p.id), fmt.Sprint("198.19.0.", p.id)}
}

func (p *provisioner) ce(n int) string { return fmt.Sprintf("2001:db8:b400::%x:%x", p.id, n) }

// run notes the hash of each revision that is acknowledged, until a request fails.
func (p *provisioner) run(ctx context.Context, client *mgmt.Client, note func(revision uint64, hash string)) {
	for {
		request := bindRequest(p.addresses()[0], p.ce(p.acked+1))
		request.Add = append(request.Add, mgmt.BindingEntry{IPv4: p.addresses()[1], IPv6: p.ce(p.acked + 1)})
		changed, err := client.ChangeBindings(ctx, request)
		if err != nil {
			return
		}
		p.acked++
		note(changed.Revision, changed.Hash)
	}
}

func TestKillingTheRelayLosesNothingAcknowledged(t *testing.T) {
	config := func(n int) string {
		domains, _, _ := strings.Cut(reloadVariant(n), "[[domain.binding]]")
		return withState + domains
	}
	r := startWired(t, config(0))
	client := mgmt.NewClient(r.Socket)
	var mu sync.Mutex
	hashes := map[uint64]string{}
	note := func(revision uint64, hash string) {
		mu.Lock()
		defer mu.Unlock()
		hashes[revision] = hash
	}
	provisioners := []*provisioner{{id: 1}, {id: 2}, {id: 3}, {id: 4}}
	for _, p := range provisioners {
		for _, address := range p.addresses() {
			r.brctl("bind", "--domain", "home", address, p.ce(1))
		}
		p.acked = 1
	}

	for range 12 {
		var clients sync.WaitGroup
		for _, p := range provisioners {
			clients.Go(func() { p.run(t.Context(), client, note) })
		}
		clients.Go(func() {
			for n := rand.IntN(4); ; n++ {
				r.WriteConfig(config(n))
				result, err := client.Reload(t.Context(), false)
				if err == nil && n%3 == 0 {
					note(result.Revision, result.Hash)
					result, err = client.Rollback(t.Context(), mgmt.RollbackOptions{Revision: 1, KeepLive: true})
				}
				if err != nil {
					return
				}
				note(result.Revision, result.Hash)
			}
		})
		time.Sleep(rand.N(250 * time.Millisecond))
		r.Kill()
		clients.Wait()
		r.startAgain()

		for _, p := range provisioners {
			var holder struct {
				Address string `json:"ipv6_address"`
			}
			require.NoError(t, client.Lookup(t.Context(), p.addresses()[0], &holder))
			if holder.Address == p.ce(p.acked+1) { // on disk, and killed before the answer
				p.acked++
			}
			for _, address := range p.addresses() {
				r.requireTunnel(address+":80", homeBR, p.ce(p.acked))
			}
		}
	}
	require.NoError(t, r.Stop())

	var h mgmt.History
	require.NoError(t, json.Unmarshal([]byte(r.brctl("history", "--json", "--state", filepath.Join(r.Dir, "state"))), &h))
	require.NotEmpty(t, hashes)
	t.Logf("%d revisions, of which %d were acknowledged", len(h.Revisions), len(hashes))
	missing := maps.Clone(hashes)
	for i, revision := range h.Revisions {
		require.EqualValues(t, i+1, revision.Number)
		if missing[revision.Number] == revision.Hash {
			delete(missing, revision.Number)
		}
	}
	assert.Empty(t, missing)
}
