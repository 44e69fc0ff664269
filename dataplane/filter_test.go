package dataplane

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket/layers"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"mapbr/config"
	"mapbr/filter"
	"mapbr/internal/acl"
	"mapbr/internal/softwire/verdict"
	"mapbr/rules"
	pt "mapbr/test/packettest"
)

// parseFilters takes the keys of each filter.
func parseFilters(t require.TestingT, filters ...string) []filter.Filter {
	c, err := config.Parse("test.toml", []byte("filter = [{"+strings.Join(filters, "}, {")+"}]"+home), config.Options{})
	require.NoError(t, err)
	return c.Filters
}

// smallPolicer spares each rig the memory of a real one.
func smallPolicer() *filterState { return &filterState{policer: acl.NewPolicer(1 << 16)} }

// filtering gives the rig filters, and empties its buckets.
func (r *rig) filtering(filters ...string) *rig {
	c := r.state.config
	c.Filters = parseFilters(r.t, filters...)
	r.state = newState(c, smallPolicer())
	return r
}

// passes reports whether a packet is forwarded, and checks that every path says the same.
func (r *rig) passes(ip []byte) bool {
	got := r.send(ip)
	forwarded := len(got.frames) > 0
	require.Equal(r.t, !forwarded, got.verdicts[verdict.DropFiltered] == 1, got.verdicts)
	require.Equal(r.t, forwarded, len(r.receive(wholeStep(ip)).frames) > 0, "in a whole step")
	r.observer = new(witness)
	require.Equal(r.t, got.verdicts, r.send(ip).verdicts, "on the slow path")
	r.observer = nil
	return forwarded
}

// A customer can send and get IPv4 in one of the modes.
type customer struct {
	endpoint, ce string
	domains      string
	send         func(ip func(from, to string) []byte, remote string) []byte
}

func customers() map[string]customer {
	tunnelled := func(endpoint, ce, br, domains string) customer {
		return customer{endpoint, ce, domains, func(ip func(from, to string) []byte, remote string) []byte {
			return enveloped(ce, br, ip(endpoint, remote))
		}}
	}
	translated := func(p peer) customer {
		return customer{fmt.Sprint(p.v4, ":", p.port), p.v6, everyDomain, func(ip func(from, to string) []byte, remote string) []byte {
			far := netip.MustParseAddrPort(remote)
			return twinOf(p, beyond(far.Addr().String(), far.Port()), ip).v6
		}}
	}
	in6, in4 := sites()[1], sites()[3]
	return map[string]customer{
		"MAP-E": tunnelled(alice, aliceCE, br, everyDomain), "MAP-E, whole": tunnelled(whole, wholeCE, br, everyDomain),
		"MAP-E, prefix": tunnelled(office, officeCE, br, everyDomain), "4rd": tunnelled(dora, doraCE, br, everyDomain),
		"lw4o6": tunnelled(luke, lukeCE, lukeBR, everyDomain), "lw4o6, whole": tunnelled(lenaWhole, lenaCE, br, everyDomain),
		"MAP-T": translated(tess), "MAP-T, whole": translated(wanda), "MAP-T, prefix": translated(shop),
		"SAM in IPv6": tunnelled(in6.ann, in6.annLocal, in6.root, in6.domain("firewall = false")),
		"SAM in IPv4": tunnelled(in4.ann, in4.annLocal, in4.root, in4.domain("firewall = false")),
	}
}

func (c customer) rig(t *testing.T) *rig {
	return newRig(t, c.domains, func(s *setup) { s.Ports[0].IPv4.Domain = true })
}

func udp(from, to string) []byte { return pt.UDP(from, to, 40) }
func tcp(from, to string) []byte { return pt.TCP(from, to, layers.TCP{ACK: true}, 40) }

func TestAFilterJudgesAlikeInEveryMode(t *testing.T) {
	for name, c := range customers() {
		t.Run(name, func(t *testing.T) {
			r, own := c.rig(t), netip.MustParseAddrPort(c.endpoint)
			const none, both, gets, sends = 0, 3, 1, 2
			for keys, drops := range map[string]int{
				"name = 'all'":                                       both,
				"direction = 'to_subscribers'":                       gets,
				"direction = 'from_subscribers'":                     sends,
				"protocol = 'tcp'":                                   both,
				"protocol = [17, 'icmp']":                            none,
				"remote = '1.2.3.0/24'":                              both,
				"remote = ['1.2.3.5', '5.0.0.0/8']":                  none,
				"remote = []":                                        none,
				"remote_port = [1, '20-25']":                         both,
				"remote_port = ['0-24', '26-65535']":                 none,
				fmt.Sprintf("remote = '%v'", own.Addr()):             none,
				fmt.Sprint("remote_port = ", own.Port()):             none,
				fmt.Sprint("subscriber_port = ", own.Port()):         both,
				"subscriber_port = 25":                               none,
				fmt.Sprintf("subscriber = '%v'", own):                both,
				fmt.Sprintf("subscriber = '%v'", own.Addr()):         both,
				fmt.Sprintf("subscriber = '%s'", c.ce):               both,
				"subscriber = '0.0.0.0/0'":                           both,
				"subscriber = ['" + bob + "', '" + serverIP + "']":   none,
				"subscriber = ['2001:db8:12:3500::/56', '3fff:9::']": none,
			} {
				r.filtering("action = 'drop', " + keys)
				assert.Equal(t, drops&gets == 0, r.passes(tcp("1.2.3.4:25", c.endpoint)), "it gets, with %s", keys)
				assert.Equal(t, drops&sends == 0, r.passes(c.send(tcp, "1.2.3.4:25")), "it sends, with %s", keys)
			}
		})
	}
}

func TestASubscriberIsNamedAsForLookup(t *testing.T) {
	r := newRig(t, everyDomain)
	const aliceAgain, officeAgain, shopAgain = "192.0.2.18:64720", "198.18.0.33:9", "100.80.2.47:9"
	for name, c := range map[string]struct{ in, out []string }{
		alice:                       {[]string{aliceAgain}, []string{bob}},
		"2001:db8:12:34ff::99":      {[]string{alice}, []string{bob}},
		"2001:db8:12:3410::/64":     {[]string{alice}, []string{bob}},
		"2001:db8:12::/48":          {[]string{alice, bob}, []string{"192.0.2.19:1232"}},
		aliceIP:                     {[]string{alice, bob}, []string{"192.0.2.19:1232"}},
		"192.0.2.18:80":             {nil, []string{alice, bob}},
		"198.18.0.37":               {[]string{officeAgain}, []string{"198.18.0.48:9"}},
		"100.80.2.37:80":            {[]string{shopAgain}, []string{"100.80.2.48:9"}},
		"3fff:2:0:200:0:6450:225:0": {[]string{shopAgain}, []string{"100.80.2.48:9"}},
		lena:                        {[]string{lenaWhole}, []string{luke}},
		"3fff:6::/64":               {[]string{lena, luke}, []string{alice}},
	} {
		r.filtering(fmt.Sprintf("action = 'drop', subscriber = %q", name))
		for _, endpoint := range slices.Concat(c.in, c.out) {
			assert.Equal(t, slices.Contains(c.out, endpoint), r.passes(udp(server, endpoint)), "%s under %s", endpoint, name)
		}
	}
}

func TestAnAddressOnItsLANNamesAHomeUnderEveryKindOfRule(t *testing.T) {
	for name, c := range customers() {
		if strings.HasPrefix(name, "MAP") || name == "4rd" {
			host := netip.MustParseAddr(c.ce).As16()
			host[8] ^= 0x80
			r := c.rig(t).filtering(fmt.Sprintf("action = 'drop', subscriber = '%v'", netip.AddrFrom16(host)))
			assert.False(t, r.passes(udp(server, c.endpoint)), "%s gets", name)
			assert.False(t, r.passes(c.send(udp, server)), "%s sends", name)
		}
	}
}

func TestNamingABindingSparesThoseBesideItInARulesPrefix(t *testing.T) {
	r := newRig(t, home+strings.ReplaceAll(lightweight, "3fff:6::", "2001:db8:b4::")).filtering("action = 'drop', subscriber = '2001:db8:b4::1'")
	assert.False(t, r.passes(udp(server, lena)))
	assert.True(t, r.passes(udp(server, luke)))
}

func TestAFilterFollowsAPortThatChangesHands(t *testing.T) {
	r := newRig(t, lightweight).filtering("action = 'drop', subscriber = '" + lena + "'")
	require.False(t, r.passes(udp(server, lenaWhole)))
	editor := r.state.table.Edit()
	binding := rules.Binding{IPv4: [4]byte{100, 82, 0, 1}, PSIDLength: 6, IPv6: netip.MustParseAddr("3fff:6::9").As16()}
	require.NoError(t, editor.Bind(0, binding, true))
	r.state = r.state.WithTable(editor.Table())
	require.False(t, r.passes(udp(server, lena)))
	require.True(t, r.passes(udp(server, lenaWhole)))
}

func TestAFilterSeesTheFormThatASAMBranchHas(t *testing.T) {
	s := sites()[1]
	r := newRig(t, s.private("firewall = false"))
	for port, passes := range map[string]bool{"54300": false, "55812": true} {
		r.filtering("action = 'drop', subscriber = '100.64.0.5/32', subscriber_port = " + port)
		assert.Equal(t, passes, r.passes(udp(s.remote, s.annHidden)))
		assert.Equal(t, passes, r.passes(s.up(s.annLocal, udp(s.ann, s.remote))))
	}
}

func TestTheFirstMatchDecidesAndCounts(t *testing.T) {
	r := newRig(t, home).filtering("action = 'pass', subscriber = '"+alice+"'", "action = 'drop', remote_port = 25", "action = 'pass', protocol = 'udp'")
	got := r.send(tcp("1.2.3.4:25", alice), tcp("1.2.3.4:25", bob), tcp("1.2.3.4:25", bob), udp(server, bob), tcp(server, bob), tcp("1.2.3.4:25", "192.0.2.18:80"))
	assert.Equal(t, verdicts{verdict.Encapsulated: 3, verdict.DropFiltered: 2, verdict.DropUnownedPort: 1}, got.verdicts)
	assert.Equal(t, []Matches{{1, 80, 0, 0}, {2, 160, 2, 160}, {1, 68, 0, 0}}, r.counters.Filters)
}

func TestPortFiltersLeaveICMPAlone(t *testing.T) {
	r := newRig(t, home).filtering("action = 'drop', subscriber_port = '0-65535'", "action = 'drop', remote_port = '0-65535'")
	assert.True(t, r.passes(echo(serverIP, aliceIP, 8, 1232)))
	assert.True(t, r.passes(pt.ICMP(router4, aliceIP, 11, 0, 0, udp(alice, server))))
	assert.True(t, r.passes(withProtocol(udp(server, whole), layers.IPProtocolGRE)))
	assert.False(t, r.passes(withProtocol(udp(server, whole), layers.IPProtocolSCTP)))
	assert.False(t, r.passes(withProtocol(pt.UDP(server, whole, 0), layers.IPProtocolTCP)), "a header that is cut short")
}

func TestAHairpinIsJudgedForBothSubscribers(t *testing.T) {
	r, all := newRig(t, everyDomain), customers()
	for _, from := range []string{"MAP-E", "MAP-T", "lw4o6"} {
		for _, to := range []string{"4rd", "MAP-T, whole", "MAP-E, whole"} {
			sender, receiver := all[from], all[to]
			ip := sender.send(udp, receiver.endpoint)
			for keys, passes := range map[string]bool{
				fmt.Sprintf("direction = 'from_subscribers', subscriber = %q, remote = %q", sender.ce, hostOf(receiver.endpoint)): false,
				fmt.Sprintf("direction = 'to_subscribers', subscriber = %q, remote = %q", receiver.ce, hostOf(sender.endpoint)):   false,
				fmt.Sprintf("direction = 'to_subscribers', subscriber = %q", sender.ce):                                           true,
				fmt.Sprintf("direction = 'from_subscribers', subscriber = %q", receiver.ce):                                       true,
			} {
				assert.Equal(t, passes, r.filtering("action = 'drop', "+keys).passes(ip), "%s to %s, with %s", from, to, keys)
			}
			r.filtering("action = 'pass', direction = 'from_subscribers'", "action = 'drop'").send(ip)
			assert.Equal(t, []Matches{{1, 68, 0, 0}, {1, 68, 1, 68}}, r.counters.Filters, "a pass holds only for the sender")
		}
	}
}

func TestFragmentsDoNotSlipPastAPortFilter(t *testing.T) {
	orders := [][]int{{0, 1, 2}, {0, 2, 1}, {1, 0, 2}, {1, 2, 0}, {2, 0, 1}, {2, 1, 0}}
	for name, c := range customers() {
		t.Run(name, func(t *testing.T) {
			r := c.rig(t).filtering("action = 'drop', protocol = 'tcp', remote_port = 25")
			for remote, passes := range map[string]bool{"1.2.3.4:25": false, "1.2.3.4:26": true} {
				ways := [][][]byte{pt.Fragments(tcp(remote, c.endpoint), 1, 8, 24), pt.Fragments(c.send(tcp, remote), 2, 8, 24)}
				if !strings.HasPrefix(name, "MAP-T") {
					var inner [][]byte
					for _, piece := range pt.Fragments(tcp(c.endpoint, remote), 3, 8, 24) {
						inner = append(inner, c.send(func(_, _ string) []byte { return piece }, remote))
					}
					ways = append(ways, inner)
				}
				for _, pieces := range ways {
					for _, order := range orders {
						require.Empty(t, r.send(pieces[order[0]], pieces[order[1]]).frames)
						got := r.send(pieces[order[2]])
						require.Equal(t, passes, len(got.frames) > 0, "%v in order %v", remote, order)
						require.Equal(t, !passes, got.verdicts[verdict.DropFiltered] == 1)
					}
				}
			}
		})
	}
}

func TestAWholeAddressIsReassembledOnlyIfPortsCanDecide(t *testing.T) {
	later, r := pt.Fragments(udp(server, whole), 0, 24)[1], newRig(t, home)
	for want, cases := range map[verdict.Code][][]string{
		verdict.Encapsulated: {
			{"action = 'drop', protocol = 'tcp', remote_port = 25"},
			{"action = 'drop', direction = 'from_subscribers', remote_port = 25"},
			{"action = 'drop', subscriber = '" + alice + "', remote_port = 25"},
			{"action = 'pass', subscriber = '" + wholeCE + "'", "action = 'drop', remote_port = 25"},
		},
		verdict.DropFiltered: {{"action = 'drop', remote = '1.2.3.4'", "action = 'pass', remote_port = 25"}},
		verdict.Held:         {{"action = 'pass', subscriber = '" + wholeCE + "', remote_port = 25", "action = 'drop'"}},
	} {
		for _, filters := range cases {
			got := r.filtering(filters...).send(later).verdicts
			if want == verdict.Held {
				assert.Empty(t, got, filters)
				r.wait(time.Minute)
			} else {
				assert.Equal(t, tally(want), got, filters)
			}
		}
	}
}

// passed returns how many of so many copies of a packet are forwarded, if they come at once.
func (r *rig) passed(worker, copies int, ip []byte) int {
	in := framed(ip)
	in.worker, in.frames = worker, slices.Repeat(in.frames, copies)
	got := r.receive(in)
	require.EqualValues(r.t, copies-len(got.frames), got.verdicts[verdict.DropRateLimited])
	return len(got.frames)
}

func TestALimitIsForEachSubscriberAndDirection(t *testing.T) {
	const limit = "action = 'limit', rate = '1000pps'"
	for name, c := range customers() {
		t.Run(name, func(t *testing.T) {
			r := c.rig(t).filtering(limit)
			assert.Equal(t, 100, r.passed(0, 300, udp(server, c.endpoint)))
			assert.Equal(t, 100, r.passed(0, 300, c.send(udp, server)))
			assert.Equal(t, []Matches{{300, 300 * 68, 200, 200 * 68}}, r.counters.Filters)
			r.now += 20 * time.Millisecond
			assert.Equal(t, 20, r.passed(0, 300, withOptions(tcp("5.6.7.8:9", c.endpoint), routerAlert)), "the slow path has the same bucket")
		})
	}
	r := newRig(t, everyDomain).filtering(limit)
	for _, endpoint := range []string{alice, bob, office, "100.80.2.37:80", lena, luke} {
		assert.Equal(t, 100, r.passed(0, 300, udp(server, endpoint)), "%s is untouched by the floods before", endpoint)
	}
	for _, endpoint := range []string{"192.0.2.18:64720", "198.18.0.33:9", "100.80.2.47:9", lenaWhole} {
		assert.Zero(t, r.passed(0, 8, udp(server, endpoint)), "%s belongs to one of those", endpoint)
	}
	assert.Zero(t, r.passed(0, 8, up(doraCE, udp(dora, bob))), "a hairpin counts too")
}

func TestALimitInBits(t *testing.T) {
	r := newRig(t, home).filtering("action = 'limit', rate = '8Mbit', burst = '10ms'")
	assert.Equal(t, 10, r.passed(0, 50, sized(server, alice, 1000)))
	assert.Equal(t, 100, r.passed(0, 200, up(aliceCE, sized(alice, server, 100))), "the tunnel's header is free")
}

func TestALimitHoldsAcrossWorkersAndReloads(t *testing.T) {
	const limit = "name = 'homes', action = 'limit', rate = '1000pps'"
	r := newRig(t, home, func(s *setup) { s.Workers = 3 }).filtering(limit)
	flood := udp(server, alice)
	assert.Equal(t, []int{60, 40, 0}, []int{r.passed(0, 60, flood), r.passed(1, 60, flood), r.passed(2, 60, flood)})

	c := r.state.config
	c.Table, c.Filters = compile(t, away+home), parseFilters(t, "action = 'drop', protocol = 'gre'", limit)
	r.state = r.state.WithConfig(c)
	assert.Zero(t, r.passed(0, 60, flood))
}

func TestFiltersStayOnTheFastPath(t *testing.T) {
	r := newRig(t, everyDomain, func(s *setup) { s.ICMPRate = 0 })
	packets := [][]byte{udp(server, alice), up(aliceCE, udp(alice, server)), udpTwin(web, tess, 60).v4, udpTwin(tess, web, 60).v6}
	for _, name := range slices.Sorted(maps.Keys(fastCases())) {
		packets = append(packets, fastCases()[name].in[0])
	}
	for _, keys := range []string{"action = 'pass'", "action = 'drop'", "action = 'limit', rate = '1pps'", "action = 'drop', direction = 'to_subscribers'"} {
		r.filtering(keys)
		for i, ip := range packets {
			assert.True(t, takesFastPath(r, ip), "packet %d with %s", i, keys)
		}
		require.Zero(t, testing.AllocsPerRun(10, newTreadmill(r, [][]byte{packets[0], withOptions(packets[0], routerAlert)}).step))
	}
}

// drawFilters returns filters that each match some of the samples.
func drawFilters(t *rapid.T, actions ...string) (filters []string) {
	conditions := [][]string{
		{"direction = 'to_subscribers'", "direction = 'from_subscribers'"},
		{"protocol = 'udp'", "protocol = ['tcp', 'icmp']"},
		{"remote = '1.2.3.4'", "remote = ['100.64.0.0/10', '192.0.2.0/24', '198.0.0.0/8']"},
		{"remote_port = 80", "remote_port = '81-65535'"},
		{"subscriber = '" + alice + "'", "subscriber = ['3fff::/20', '198.51.100.0/24']", "subscriber = '100.64.0.0/10'"},
		{"subscriber_port = 1232", "subscriber_port = [80, '30000-65535']"},
	}
	for range rapid.IntRange(1, 4).Draw(t, "filters") {
		keys := rapid.SampledFrom(actions).Draw(t, "action")
		for _, choices := range conditions {
			if rapid.IntRange(0, 3).Draw(t, "named") == 3 {
				keys += ", " + rapid.SampledFrom(choices).Draw(t, "condition")
			}
		}
		filters = append(filters, keys)
	}
	return filters
}

// A matchWitness wants the frames that one filter matches.
type matchWitness struct {
	witness
	filter  string
	matched int
}

func (w *matchWitness) WantsMatch(_ []byte, _ int, name string) bool { return name == w.filter }

func (w *matchWitness) Matched(name string) {
	if name == w.filter {
		w.matched++
	}
}

func TestFastAndSlowPathFilterAlike(t *testing.T) {
	datagrams := slices.Concat(datagramsToCut(), sites()[1].samples())
	bases := []*rig{
		newRig(t, everyDomain, rejecting), newRig(t, everyDomain, rejecting, func(s *setup) { s.ICMPRate = 0 }),
		newRig(t, home+sites()[1].domain("")), newRig(t, home+strings.Replace(wellKnownMapT, "mtu = 1500", "zero_checksum = 'drop'", 1)),
	}
	rapid.Check(t, func(t *rapid.T) {
		// Where a limit is reached, a batch that takes both paths may lose another of its packets.
		reachesLimit, rate := rapid.Bool().Draw(t, "reaches the limit"), "'1Gbit'"
		if reachesLimit {
			rate = "'20pps'"
		}
		c := rapid.SampledFrom(bases).Draw(t, "relay").state.config
		c.Filters = parseFilters(t, drawFilters(t, "action = 'pass'", "action = 'drop'", "action = 'limit', rate = "+rate)...)
		o := Options{Workers: rapid.IntRange(1, 2).Draw(t, "workers"), ReassemblyMemory: 1 << 20, ReassemblyTimeout: time.Second, AnycastCount: 256}
		pair := newRigPairWith(t, newState(c, smallPolicer()), o)
		pair[1].state = newState(c, smallPolicer())

		seed := rapid.Uint64().Draw(t, "seed")
		inputs := fragmentBursts(rand.New(rand.NewPCG(seed, 0)), datagrams, o.Workers)
		if reachesLimit {
			var single []input
			for _, in := range inputs {
				for frame := range slices.Chunk(in.frames, 1) {
					single = append(single, input{in.worker, in.port, frame})
				}
			}
			inputs = single
		}
		for _, ip := range datagrams {
			inputs = append(inputs, wholeStep(ip))
		}

		w := &matchWitness{witness: witness{dropsOnly: true}, filter: c.Filters[0].Name}
		switch rapid.IntRange(0, 2).Draw(t, "watcher") {
		case 1:
			pair[0].observer = w
			for _, p := range pair[0].processors {
				p.ObserveMatches(w)
			}
		case 2:
			pair[0].sampleWith(seed, Sampling{Rate: 1, Snap: 64, Datagrams: true, DropsOnly: true})
		}
		got := pair.comparePaths(t, inputs)
		if pair[0].observer != nil {
			require.EqualValues(t, got.filters[0].Packets, w.matched)
		}
		if pair[0].samplers != nil {
			sampled := verdictsOf(pair[0].taken(0))
			require.Equal(t, got.verdicts[verdict.DropFiltered], sampled[verdict.DropFiltered])
			require.Equal(t, got.verdicts[verdict.DropRateLimited], sampled[verdict.DropRateLimited])
		}
	})
}
