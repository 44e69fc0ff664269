package dataplane

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	pt "mapbr/test/packettest"
)

// A source returns packet number i of a flood, or the packet of bystander number i.
type source func(i int) []byte

func remote(network string, i int) string {
	return fmt.Sprintf("%s.%d.%d", network, i/250%250, 1+i%250)
}

// neighbour returns one of the homes that share alice's address, and whose prefixes follow hers.
func neighbour(i int) (endpoint, ce string) {
	psid := 0x35 + i
	return fmt.Sprint(aliceIP, ":", 1024+4*psid), fmt.Sprintf("2001:db8:12:%x00:0:c000:212:%x", psid, psid)
}

func neighbourEndpoint(i int) string { endpoint, _ := neighbour(i); return endpoint }

// inPrefix returns changing addresses of one prefix in 2001:db8:12::/48.
func inPrefix(length, i int) string {
	return fmt.Sprintf("2001:db8:12:%x::%x", i*7919%(1<<(64-length)), 1+i)
}

// afterPrefix returns an address in each of the prefixes that follow that of inPrefix.
func afterPrefix(length, i int) string {
	subnet := 0x12<<16 + (1+i)<<(64-length)
	return fmt.Sprintf("2001:db8:%x:%x::1", subnet>>16, subnet&0xffff)
}

type floodCase struct {
	name              string
	flood, bystanders source
}

func floodCases() []floodCase {
	tooBig := func(from, to string) []byte { return withDF(sized(from, to, 1500)) }
	expired := func(from, to string) []byte { return withTTL(pt.UDP(from, to, 8), 1) }
	reported := func(from, to, ce string) []byte { return pt.ICMP(router6, br, 1, 0, 0, down(ce, pt.UDP(from, to, 8))) }
	translated := func(from, to peer) []byte { return pt.ICMP(router6, from.v6, 3, 0, 0, udpTwin(from, to, 60).v6) }
	near := func(i int) string { return remote("1.2", 760+i) + ":80" } // in the server's /24
	anywhere := func(i int) string { return remote("5.5", i*251) + ":80" }

	cases := []floodCase{
		{"a home's expired packets", func(i int) []byte { return up(aliceCE, expired(alice, anywhere(i))) },
			func(i int) []byte { from, ce := neighbour(i); return up(ce, expired(from, server)) }},
		{"relayed errors to one sender", func(int) []byte { return reported(server, alice, aliceCE) },
			func(i int) []byte { return reported(near(i), alice, aliceCE) }},
		{"relayed errors about one home", func(i int) []byte { return reported(anywhere(i), alice, aliceCE) },
			func(i int) []byte { to, ce := neighbour(i); return reported(near(i), to, ce) }},
		{"translated errors to one sender", func(int) []byte { return translated(web, tess) },
			func(i int) []byte { return translated(beyond(remote("6.6", i), 80), tess) }},
		{"translated errors about one home", func(i int) []byte { return translated(beyond(remote("5.5", i*251), 80), tess) },
			func(i int) []byte { return translated(beyond(remote("6.6", i), 80), tom) }},
		{"pings from one sender", func(int) []byte { return echo(serverIP, host4, 8, 1) },
			func(i int) []byte { return echo(remote("1.2", 760+i), host4, 8, 1) }},
		{"pings from a shared address", func(i int) []byte { return echo(aliceIP, host4, 8, uint16(1232+i%4+i%60*1024)) },
			func(i int) []byte { return echo(aliceIP, host4, 8, uint16(1236+4*i)) }},
	}
	for name, refused := range map[string]func(from, to string) []byte{"too big": tooBig, "expired": expired} {
		cases = append(cases,
			floodCase{name + ", from one sender to one home", func(int) []byte { return refused(server, alice) },
				func(i int) []byte { return refused(near(i), alice) }},
			floodCase{name + ", from one sender to many homes", func(i int) []byte { return refused(server, neighbourEndpoint(i%200)) },
				func(i int) []byte { return refused(near(i), neighbourEndpoint(i)) }},
			floodCase{name + ", from one network to many homes", func(i int) []byte { return refused(remote("5.5", i%250)+":80", neighbourEndpoint(i%200)) },
				func(i int) []byte { return refused(near(i), whole) }},
			floodCase{name + ", from many senders to one home", func(i int) []byte { return refused(anywhere(i), alice) },
				func(i int) []byte { return refused(near(i), neighbourEndpoint(i)) }},
		)
	}
	for _, length := range []int{64, 60, 56, 52, 48} {
		spoofed := pt.UDP(bob, server, 8)
		cases = append(cases,
			floodCase{fmt.Sprint("pings from a /", length), func(i int) []byte { return echo(inPrefix(length, i), br, 128, 1) },
				func(i int) []byte { return echo(afterPrefix(length, i), br, 128, 1) }},
			floodCase{fmt.Sprint("spoofing from a /", length), func(i int) []byte { return up(inPrefix(length, i), spoofed) },
				func(i int) []byte { return up(afterPrefix(length, i), spoofed) }},
		)
	}
	return cases
}

// served returns how many of the packets drew an error or reached the host.
func (r *rig) served(packets ...[]byte) int {
	r.toHost = nil
	return len(r.send(packets...).frames) + len(r.toHost)
}

func TestAFloodLeavesICMPForTheOthers(t *testing.T) {
	const rate, floodRate, bystanders = 1000, 9000, 100
	for _, c := range floodCases() {
		t.Run(c.name, func(t *testing.T) {
			r := newRig(t, home+mapT, withHost, rejecting)
			r.frameSize = 2048
			flood := make([][]byte, floodRate/3)
			for i := range flood {
				flood[i] = c.flood(i)
			}
			flooded := 0
			floodOneSecond := func() {
				for burst := range slices.Chunk(slices.Repeat(flood, 3), floodRate/100) {
					r.now += time.Second / 100
					flooded += r.served(burst...)
				}
			}
			floodOneSecond()
			others := 0
			for i := range bystanders {
				others += r.served(c.bystanders(i))
			}
			floodOneSecond()
			assert.GreaterOrEqual(t, others, 95)
			assert.LessOrEqual(t, flooded+others, 3*rate, "two seconds and a burst")
			assert.GreaterOrEqual(t, flooded+others, 2*rate, "the flood has what the others leave")
		})
	}
}

func TestManySendersKeepToTheRate(t *testing.T) {
	r := newRig(t, home)
	var all [][]byte
	for i := range 3000 {
		all = append(all, withTTL(pt.UDP(remote("5.5", i*251)+":80", neighbourEndpoint(i%200), 8), 1))
	}
	require.Equal(t, 1000, r.served(all...))
	r.wait(time.Second / 2)
	require.Equal(t, 500, r.served(all...))
}

func BenchmarkRefusedError(b *testing.B) {
	r := newRig(b, home)
	r.send(slices.Repeat([][]byte{withTTL(pt.UDP(server, alice, 8), 1)}, 1000)...)
	for p := r.processors[0]; b.Loop(); {
		if p.mayAnswer(&p.packet, false) {
			b.Fatal("the budget is not used up")
		}
	}
}
