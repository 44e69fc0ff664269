package workload

import (
	"bytes"
	"net/netip"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"mapbr/packet"
	"mapbr/rules"
)

func flowsOf(t *testing.T, d rules.Domain, n int) ([]Flow, *rules.Table) {
	t.Helper()
	table, err := rules.Compile([]rules.Domain{d})
	require.NoError(t, err)
	flows, err := Flows(table, n)
	require.NoError(t, err)
	return flows, table
}

func TestFlowsUseEveryRule(t *testing.T) {
	flows, table := flowsOf(t, ManyRules(), 4096)
	used := map[netip.Prefix]bool{}
	for _, f := range flows {
		s, err := table.ByIPv4(f.subscriber.Addr(), f.subscriber.Port())
		require.NoError(t, err)
		used[s.Rule.IPv4Prefix] = true
	}
	assert.Len(t, used, 426)
}

func TestFlowsSpreadOverTheBindings(t *testing.T) {
	flows, _ := flowsOf(t, Bindings(6300), 1000)
	ces, addresses := map[netip.Addr]bool{}, map[netip.Addr]bool{}
	for _, f := range flows {
		ces[f.ce], addresses[f.subscriber.Addr()] = true, true
	}
	assert.Len(t, ces, 1000)
	assert.Len(t, addresses, 100)
}

func TestFlowsNeedTheBenchmarkRangeForTheInternet(t *testing.T) {
	d := FourRules(rules.MapE)
	d.Rules[0].IPv4Prefix = netip.MustParsePrefix("198.18.0.0/16")
	table, err := rules.Compile([]rules.Domain{d})
	require.NoError(t, err)
	_, err = Flows(table, 100)
	assert.ErrorContains(t, err, "belongs to a subscriber")
}

func TestFrameSizes(t *testing.T) {
	flows, _ := flowsOf(t, FourRules(rules.MapE), len(IMIX))
	const checkSequence = 4
	sizes := map[int]int{}
	for _, frame := range Whole(flows, ToSubscribers, IMIX...).On(InternetLink) {
		sizes[len(frame)+checkSequence]++
	}
	assert.Equal(t, map[int]int{64: 7, 594: 4, 1478: 1}, sizes)
}

func TestCheckLetsOnlyTheRelaysOwnFieldsDiffer(t *testing.T) {
	const flowLabel, hopLimit = packet.EthernetLen + 1, packet.EthernetLen + 7
	for _, test := range []struct {
		mode      rules.Mode
		direction Direction
		free      []int
	}{
		{rules.MapE, ToSubscribers, []int{flowLabel, flowLabel + 1, flowLabel + 2, hopLimit}},
		{rules.MapT, ToSubscribers, []int{flowLabel, flowLabel + 1, flowLabel + 2}},
		{rules.MapE, FromSubscribers, nil},
		{rules.MapT, FromSubscribers, nil}, // another ID would need another checksum
	} {
		flows, _ := flowsOf(t, FourRules(test.mode), 2)
		traffic := Whole(flows, test.direction, Small)
		w, out := New(nil, Links(1), traffic), int(1-test.direction)
		check := func(frame []byte) error { return w.Relayed().Check(out, frame) }
		right := w.Links[out].fromRelay(traffic.fates[0].outputs[0].ip)
		require.NoError(t, check(right))
		require.Error(t, w.Relayed().Check(1-out, right), "on the wrong port")

		var accepted []int
		for i := range right {
			wrong := bytes.Clone(right)
			wrong[i] ^= 1
			if check(wrong) == nil {
				accepted = append(accepted, i)
			}
			assert.Error(t, check(right[:i]))
		}
		assert.Equal(t, test.free, accepted, "%v %v subscribers", test.mode, test.direction)
		assert.Error(t, check(w.Streams[0].Frames[0]), "not relayed at all")
	}
}

func TestCheckerKnowsItsLinkAndAllocatesNothing(t *testing.T) {
	flows, _ := flowsOf(t, FourRules(rules.MapT), 2)
	traffic := Whole(flows, FromSubscribers, 100)
	link := Link{Relay: "02:00:00:00:00:01", Gateway: "02:00:00:00:00:02", VLAN: 20}
	check, ip := traffic.Checker(link), traffic.fates[1].outputs[0].ip
	packet.IPv4(ip).SetID(4711)
	right := link.fromRelay(ip)
	assert.Zero(t, testing.AllocsPerRun(10, func() { require.True(t, check(right)) }))
	for i := range right {
		wrong := bytes.Clone(right)
		wrong[i] ^= 1
		assert.False(t, check(wrong), "byte %d", i)
		assert.False(t, check(right[:i]))
	}
	link.VLAN = 0
	assert.False(t, check(link.fromRelay(ip)))
}

func TestSwapped(t *testing.T) {
	flows, _ := flowsOf(t, FourRules(rules.MapE), 1)
	w := New(nil, Links(1), Whole(flows, ToSubscribers, Small))
	frame, check := w.Streams[0].Frames[0], w.Swapped().Check
	swapped := InternetLink.fromRelay(frame[packet.EthernetLen:])
	assert.NoError(t, check(1, swapped))
	assert.Error(t, check(0, swapped))
	assert.Error(t, check(1, frame))
	assert.Error(t, check(1, nil))
}

func TestDue(t *testing.T) {
	e := Expectation{due: [][][]int{{{60}, nil, {100}}}}
	assert.Empty(t, e.Due(Span{1, 1}))
	assert.Equal(t, map[int]int{60: 1, 100: 1}, e.Due(Span{2, 2}))
	assert.Equal(t, map[int]int{60: 10, 100: 11}, e.Due(Span{1, 32}))
}

func TestTheEveningHasItsShares(t *testing.T) {
	flows, _ := flowsOf(t, FourRules(rules.MapE), 1000)
	w := New(nil, Links(1), Mix(flows, ToSubscribers, Evening()...))
	lap := []Span{{Frames: 1005}}
	assert.Equal(t, map[int]int{100: 935, 110: 30, 150: 5}, w.Relayed().Due(lap...), "plain and pings, SYNs, reassembled")
	assert.NoError(t, w.CheckVerdicts(Verdicts{"encapsulated": 970, "drop_unowned_port": 30, "reassembled": 5}, lap, 0))
	for _, wrong := range []Verdicts{
		{"encapsulated": 970, "drop_no_rule": 30, "reassembled": 5},
		{"encapsulated": 970, "reassembled": 5},
		{"encapsulated": 970, "drop_unowned_port": 30, "reassembled": 5, "drop_tx_full": 2},
	} {
		assert.Error(t, w.CheckVerdicts(wrong, lap, 1))
	}
}

func TestFloodIsHalfTheTrafficAndNeverRepeats(t *testing.T) {
	flows, _ := flowsOf(t, FourRules(rules.MapE), 4096)
	traffic := ToOneAddress.Traffic(flows)
	type datagramKey struct {
		src uint32
		id  uint16
	}
	flood := map[datagramKey]bool{}
	for _, p := range traffic.packets {
		ip := packet.IPv4(p)
		if ip.Dst().Addr() == flows[0].subscriber.Addr() && ip.MoreFragments() {
			flood[datagramKey{uint32(ip.Src()), ip.ID()}] = true
		}
	}
	assert.InEpsilon(t, len(traffic.packets)/2, len(flood), 0.03, "a few flows share a remote host")
	firstWhole := slices.IndexFunc(traffic.fates, func(f fate) bool { return f.outputs != nil && len(f.outputs[0].ip) > Large })
	assert.Greater(t, firstWhole, len(traffic.packets)/2, "an honest datagram waits for half the flood")
}
