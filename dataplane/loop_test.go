package dataplane

import (
	"strings"
	"testing"

	"mapbr/internal/softwire/verdict"
	pt "mapbr/test/packettest"
)

func TestNoTunnelEndsAtTheRelay(t *testing.T) {
	aliceIsBR := strings.Replace(home, br, aliceCE, 1)
	bound := homeWith(`binding = [
  {ipv4 = "203.0.113.8", ipv6 = "` + br + `"},
  {ipv4 = "203.0.113.9", ipv6 = "2001:db8:b400::1"},
]`)
	toBob, toBound := pt.UDP(server, bob, 40), pt.UDP(server, "203.0.113.9:80", 40)
	tell(t,
		one("a rule's subscriber", pt.UDP(server, alice, 40), verdict.DropTunnelLoop).under(aliceIsBR),
		one("her neighbour is served", toBob, verdict.Encapsulated, pt.Tunnel(aliceCE, bobCE, hop(toBob))).under(aliceIsBR),
		one("a binding", pt.UDP(server, "203.0.113.8:80", 40), verdict.DropTunnelLoop).under(bound),
		one("too big as well", withDF(sized(server, alice, 1500)), verdict.DropTunnelLoop).under(aliceIsBR).with(func(s *setup) { s.ICMPRate = 0 }),
		one("a hairpin", up(aliceCE, pt.UDP(alice, "203.0.113.8:80", 40)), verdict.DropTunnelLoop).under(bound),
		delivered("the next binding is served", toBound, "2001:db8:b400::1").under(bound),
	)
}
