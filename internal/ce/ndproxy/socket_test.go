package ndproxy

import (
	"net/netip"
	"testing"

	"github.com/mdlayher/ndp"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"mapbr/addr"
	"mapbr/packet"
)

func solicitation(t *testing.T, from, to, target string, hopLimit uint8) []byte {
	src, dst := netip.MustParseAddr(from), netip.MustParseAddr(to)
	m, err := ndp.MarshalMessageChecksum(&ndp.NeighborSolicitation{TargetAddress: netip.MustParseAddr(target)}, src, dst)
	require.NoError(t, err)
	b := append(make([]byte, packet.IPv6Len), m...)
	packet.IPv6Header{Src: addr.From6(src), Dst: addr.From6(dst), PayloadLen: len(m), NextHeader: packet.ProtoICMPv6, HopLimit: hopLimit}.Put(b)
	return b
}

// RFC 4861 section 7.1.1.
func TestOnlyValidSolicitationsAreAnswered(t *testing.T) {
	const target, group = "3fff::1", "ff02::1:ff00:1"
	good := solicitation(t, "fe80::1", group, target, 255)
	for _, b := range [][]byte{good, solicitation(t, "fe80::1", target, target, 255), solicitation(t, "::", group, target, 255)} {
		q, valid := parseQuestion(b)
		assert.True(t, valid)
		assert.Equal(t, target, q.target.String())
	}

	damaged := solicitation(t, "fe80::1", group, target, 255)
	damaged[len(damaged)-1]++
	bad := [][]byte{
		damaged,
		solicitation(t, "fe80::1", group, target, 254),
		solicitation(t, "fe80::1", group, group, 255),
		solicitation(t, "ff02::1", group, target, 255),
		solicitation(t, "::", target, target, 255),
		solicitation(t, "::", "ff02::1", target, 255),
	}
	for length := range good {
		bad = append(bad, good[:length])
	}
	for _, b := range bad {
		_, valid := parseQuestion(b)
		assert.False(t, valid, "%x", b)
	}
}
