package reasm

import (
	"fmt"
	"net/netip"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"mapbr/addr"
)

// A sender gives the tunnel and the addresses of its nth datagram.
type sender func(n int) (via, src, dst string)

func host4(block, n int) string { return fmt.Sprintf("10.%d.%d.%d", block, n>>8&255, n&255) }
func prefix6(block, n int) string {
	return fmt.Sprintf("2001:db8:%x:%x00::1", block<<8|n>>8&255, n&255)
}

func (r *rig) sendPiece(from sender, n, piece int) {
	via, src, dst := from(n)
	r.via = addr.From6(netip.MustParseAddr(via))
	r.send(withID(datagramOf(src, dst, 1400), n, 1200)[piece])
}

// The honest datagrams wait while the flood could fill the memory five times
// over, so evicting the oldest would save none of them.
func TestFloodEvictsOnlyItself(t *testing.T) {
	const br, honestCount, floodCount = "2001:db8:ffff::1", 100, 2000
	honest4 := func(n int) (string, string, string) { return "::", host4(1, n), host4(2, n) }
	honest6 := func(n int) (string, string, string) { return "::", prefix6(1, n), br }
	for name, c := range map[string]struct{ honest, flood sender }{
		"one source": {honest4, func(n int) (string, string, string) { return "::", "10.9.9.9", host4(2, n) }},
		"one source, same destination": {
			func(n int) (string, string, string) { return "::", host4(1, n), "192.0.2.1" },
			func(int) (string, string, string) { return "::", "10.9.9.9", "192.0.2.1" },
		},
		"four sources":       {honest4, func(n int) (string, string, string) { return "::", host4(9, n%4), host4(2, n) }},
		"one destination":    {honest4, func(n int) (string, string, string) { return "::", host4(9, n), "192.0.2.1" }},
		"one tunnel":         {honest4, func(n int) (string, string, string) { return "2001:db8::9", host4(9, n), host4(2, n) }},
		"one CE":             {honest6, func(int) (string, string, string) { return "::", prefix6(9, 0), br }},
		"one CE's addresses": {honest6, func(n int) (string, string, string) { return "::", fmt.Sprintf("2001:db8:0:%x::1", n&255), br }},
		"one SAM branch over IPv4": {
			func(n int) (string, string, string) { return "::ffff:" + host4(1, n), host4(3, n), host4(2, n) },
			func(n int) (string, string, string) { return "::ffff:10.1.9.9", host4(9, n), host4(2, n) },
		},
		"one SAM branch over IPv6": {
			func(n int) (string, string, string) { return fmt.Sprintf("fc00::1:%x", n), host4(3, n), host4(2, n) },
			func(n int) (string, string, string) { return "fc00::9", host4(9, n), host4(2, n) },
		},
		"one B4 of a /64": {
			func(n int) (string, string, string) { return "::", fmt.Sprintf("2001:db8::1:%x", n), br },
			func(int) (string, string, string) { return "::", "2001:db8::9", br },
		},
		"IPv6 spares IPv4": {honest4, func(n int) (string, string, string) { return "::", prefix6(9, n), br }},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(memory)
			for n := range honestCount {
				r.sendPiece(c.honest, n, 0)
			}
			for n := range floodCount {
				r.sendPiece(c.flood, n, 0)
			}
			assert.InEpsilon(t, memory, r.Usage().Bytes, 0.01)
			assert.LessOrEqual(t, r.Usage().Bytes, memory)
			for n := range honestCount {
				r.sendPiece(c.honest, n, 1)
			}
			// One in a thousand shares a queue with a flooding address.
			assert.GreaterOrEqual(t, len(r.whole), honestCount-7)
			assert.NotZero(t, r.settle(t).Evicted)
		})
	}
}

// The memory is what one of four workers gets by default.
func TestHalfOfAllTrafficNeverCompletes(t *testing.T) {
	const count, inFlight = 8000, 50
	honest := func(n int) (string, string, string) { return "::", host4(1, n), host4(2, n) }
	for name, flood := range map[string]sender{
		"from one source":      func(n int) (string, string, string) { return "::", "10.9.9.9", host4(2, n) },
		"towards one address":  func(n int) (string, string, string) { return "::", host4(9, n), "10.2.0.1" },
		"from and to everyone": func(n int) (string, string, string) { return "::", host4(9, n), host4(2, n*7) },
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(16 * memory)
			for n := range count + inFlight {
				r.sendPiece(honest, n, 0)
				r.sendPiece(flood, 2*n, 0)
				r.sendPiece(flood, 2*n+1, 0)
				if n >= inFlight {
					r.sendPiece(honest, n-inFlight, 1)
				}
			}
			assert.GreaterOrEqual(t, len(r.whole), count*99/100)
			assert.NotZero(t, r.settle(t).Evicted)
		})
	}
}

func TestDatagramThatOutgrowsTheMemoryEvictsItself(t *testing.T) {
	r, p := newRig(0), versions["IPv4"](0)
	for i := range leastCells + 1 {
		r.send(span{8 + 8*i, 16 + 8*i, true}.of(p))
	}
	assert.Equal(t, Tally{Evicted: leastCells + 1}, r.settle(t))
}

func TestALargeDatagramIsNoFlood(t *testing.T) {
	everyone := func(n int) (string, string, string) { return "::", host4(9, n), host4(2, n) }
	for name, build := range versions {
		r := newRig(memory)
		for n := range 2000 {
			r.sendPiece(everyone, n, 0)
		}
		var cuts []int
		for at := 1200; at < 60000; at += 1200 {
			cuts = append(cuts, at)
		}
		r.send(cut(build(60000), cuts...)...)
		assert.Len(t, r.whole, 1, name)
		assert.NotZero(t, r.settle(t).Evicted)
	}
}

// Victims are chosen ahead, and may complete or grow before their turn.
func TestEveryDatagramOfAFloodMayStillComplete(t *testing.T) {
	const count = 3 * leastCells
	r, p := newRig(0), versions["IPv4"](24)
	for id := range count {
		r.send(withID(p, id, 8, 16)[0])
	}
	require.NotContains(t, r.evictor.condemned[:], none)
	oldest := count - r.Usage().Datagrams
	r.send(withID(p, oldest+2, 8, 16)[1], withID(p, oldest+2, 8, 16)[2])
	require.Equal(t, [][]byte{withID(p, oldest+2)[0]}, r.whole)
	for id := range count {
		r.send(withID(p, count+id, 8, 16)[0])
	}
	require.EqualValues(t, 2, r.settle(t).Joined)
}
