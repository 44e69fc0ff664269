package branch

import (
	"net/netip"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"mapbr/internal/softwire/sam"
	"mapbr/packet"
	pt "mapbr/test/packettest"
)

func TestAProbeCountsOnlyIfItsOwnRootReturnsIt(t *testing.T) {
	shares := slices.Collect(newRig(t).Zone.Shares(netip.MustParseAddr(local)))
	require.Len(t, shares, 3)
	for _, share := range shares {
		r := newRig(t)
		var answered []sam.Prefix
		r.Answered = func(endpoint sam.Prefix) { answered = append(answered, endpoint) }
		r.sendProbe(Probe{Share: share}, 7)
		require.Equal(t, []string{share.Root.String()}, r.to)
		probe := r.packets[0]
		ip, fault := packet.ParseIP(probe, map[bool]uint8{true: packet.ProtoIPv4, false: packet.ProtoIPv6}[share.Prefix.Address().Is4()])
		require.Equal(t, packet.OK, fault)
		assert.True(t, ip.ValidICMP())

		r.packets = nil
		assert.Equal(t, dropSpoofed, r.fromZone(neighbour, 0, probe))
		assert.Equal(t, probeAnswered, r.fromZone(share.Root.String(), 0, probe))
		assert.Empty(t, r.packets, "the host sees no probe")
		probe[len(probe)-1]++
		assert.Equal(t, fromRoot, r.fromZone(share.Root.String(), 0, probe), "that is somebody else's ping")
		require.Len(t, answered, 1)
		assert.True(t, share.Prefix.Covers(answered[0]))
	}
}

func TestThreeRoundsInARowChangeARootsState(t *testing.T) {
	// In the keys, y is a round whose probe came back. The values have the state after each round.
	letters := map[State]byte{Answering: '_', Silent: 's', Unanswered: 'u'}
	for answers, want := range map[string]string{
		"y..y..y....yy.yyyy.": "_________sssssss___",
		"....yy.yyy...":       "__uuuuuuu___s",
		"..y...":              "_____s",
	} {
		var r reachability
		var got []byte
		for _, answer := range answers {
			was := r.state()
			r.answered = answer == 'y'
			changed := r.endRound()
			assert.Equal(t, was != r.state(), changed)
			got = append(got, letters[r.state()])
		}
		assert.Equal(t, want, string(got), answers)
	}
}

func TestErrorsOfALowerZoneGetTheDelegatedAddress(t *testing.T) {
	r := newRig(t)
	for share := range r.Zone.Shares(r.Local) {
		if share.Root.String() == rootB {
			r.Delegations = append(r.Delegations, Delegation{Prefix: share.Prefix})
		}
	}
	tooBig4 := func(from, to, about string) []byte { return pt.ICMP(from, to, 3, 4, 1360, pt.UDP(server4, about, 8)) }
	tooBig6 := func(from, about string) []byte {
		return pt.ICMP(from, "2001:db8:aaaa::1", 2, 0, 1360, pt.UDP(server6, about, 8))
	}
	assert.Equal(t, toRoot, r.fromHost(tooBig4("10.0.0.1", "203.0.113.80", own4)))
	assert.Equal(t, toRoot, r.fromHost(tooBig6("fd00::1", ownB)))
	assert.Equal(t, [][]byte{tooBig4("198.16.0.64", "203.0.113.80", own4), tooBig6("2001:db8:202:8800::", ownB)}, r.packets)

	damaged := tooBig6("fd00::1", ownB)
	damaged[len(damaged)-1]++
	for what, ip := range map[string][]byte{
		"about another branch":      tooBig4("10.0.0.1", "203.0.113.80", their4),
		"about the host's own":      tooBig6("fd00::1", ownA),
		"not for the quoted sender": tooBig4("10.0.0.1", "203.0.113.81", own4),
		"with a wrong checksum":     damaged,
	} {
		assert.Equal(t, dropForeignSource, r.fromHost(ip), what)
	}
}
