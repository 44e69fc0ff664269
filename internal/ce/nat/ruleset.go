package nat

import (
	_ "embed"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"text/template"
)

//go:embed ruleset.nft
var rulesetText string

var rulesetTemplate = template.Must(template.New("ruleset").Parse(rulesetText))

// A search for a port is unrolled, since nftables has no loops: up to maxRounds
// rounds of triesPerRound slots.
const maxRounds, triesPerRound = 32, 32

// With fewer ports than fewPorts, the address is shared, and a home can run out of them.
const fewPorts = 1 << 15

// A ruleset fills in the template. It holds numbers and addresses, and no text
// from a configuration but the table's name, which New has checked.
type ruleset struct {
	Table          string
	Interface      int
	Prefix         netip.Prefix
	Address, Host  netip.Addr
	Public         string // matches sources that need no NAT
	PortOf, SlotOf string
	Forwards       []Forward
	Protocols      []protocol
	Searches       []string

	Slots, Rounds, Tries int
	// ShortTimeouts makes conntrack forget closed connections and DNS queries within seconds.
	ShortTimeouts bool
	Timeouts      tcpTimeouts
}

// A protocol is TCP, UDP or ICMP echo. Each has its own mappings.
type protocol struct {
	Name       string
	Out, In    direction
	SteadySets []string // that its lifetimes name
}

// A direction holds the nftables expressions for a packet's endpoints in one direction.
type direction struct{ Name, Match, Inside, PeerAddress, PeerPort string }

// Peer returns the expression for the remote endpoint.
func (d direction) Peer() string {
	if d.PeerPort == "" {
		return d.PeerAddress
	}
	return d.PeerAddress + " . " + d.PeerPort
}

// Flow returns the expression for both endpoints, which is the same in both directions.
func (d direction) Flow() string { return d.Inside + " . " + d.Peer() }

// A lifetime is how long a mapping and a flow last after a packet that meets a condition.
type lifetime struct {
	When, Mapping, Flow string
	Steady              string // the set, if any, that spares further such packets the refresh for a second
	Busy                bool   // the port is about to be free for this peer
}

func transport(name string, steadySets ...string) protocol {
	match := "meta l4proto " + name
	return protocol{
		Name: name, SteadySets: steadySets,
		Out: direction{"out", match, "ip saddr . " + name + " sport", "ip daddr", name + " dport"},
		In:  direction{"in", match, "ip daddr . " + name + " dport", "ip saddr", name + " sport"},
	}
}

var protocols = []protocol{transport("tcp", "fresh", "sending"), transport("udp", "fresh"), {
	Name: "icmp",
	Out:  direction{Name: "out", Match: "icmp type echo-request", Inside: "ip saddr . icmp id", PeerAddress: "ip daddr"},
	In:   direction{Name: "in", Match: "icmp type echo-reply", Inside: "ip daddr . icmp id", PeerAddress: "ip saddr"},
}}

func (p protocol) Directions() []direction { return []direction{p.Out, p.In} }

// Lifetimes are tried in order. None is shorter than conntrack's own, or a port
// would be handed out while conntrack still holds it. A flow lasts little longer, so that
// others can soon use its port for the same peer.
func (p protocol) Lifetimes(d direction, timeouts tcpTimeouts) []lifetime {
	switch p.Name {
	case "tcp": // RFC 5382 REQ-5. The conntrack timeout shows the connection's state.
		return []lifetime{
			// Conntrack forgets a refused connection at once, and leaves its timeout as it was.
			{When: "ct status dying", Mapping: "2m", Flow: "20ms", Busy: true},
			{When: "ct state new", Mapping: "4m", Flow: "4m"},
			{When: "ct expiration > 5m", Mapping: "2h4m1s", Flow: fmt.Sprintf("%ds", timeouts["established"]+2), Steady: "fresh"},
			// Conntrack waits five minutes for an ACK, so a host that has vanished holds no port for days.
			{When: "ct expiration > 4m", Mapping: "2h4m1s", Flow: "5m2s", Steady: "sending"},
			{When: "ct expiration > 2m", Mapping: "4m", Flow: "4m"},
			{When: "ct expiration > 1s", Mapping: "2m", Flow: "2m"},
			{Mapping: "2m", Flow: "1s20ms", Busy: true},
		}
	case "udp": // RFC 4787 REQ-5. DNS takes a port for each query, so a mapping used only for DNS expires sooner.
		onlyDNS := fmt.Sprintf("%s 53 %s != @beyond_dns ct expiration", d.PeerPort, d.Inside)
		beyondDNS := fmt.Sprintf("update @beyond_dns { %s timeout 5m }", d.Inside)
		return []lifetime{
			{When: onlyDNS + " <= 2s", Mapping: "35s", Flow: map[string]string{"out": "5s", "in": "2s20ms"}[d.Name]},
			{When: onlyDNS + " < 35s", Mapping: "35s", Flow: "35s"},
			{When: "ct expiration < 35s " + beyondDNS, Mapping: "5m", Flow: "35s"},
			{When: "ct expiration <= 2m " + beyondDNS, Mapping: "5m", Flow: "2m2s", Steady: "fresh"},
			{When: beyondDNS, Mapping: "5m", Flow: "5m", Steady: "fresh"},
		}
	}
	return []lifetime{{Mapping: "65s", Flow: "65s"}} // RFC 5508 REQ-2
}

// render returns the nft script that replaces the table.
func (n *NAT) render(c *Config, timeouts tcpTimeouts, timeoutPolicies bool) (string, error) {
	if c.Shares != nil {
		return n.renderShares(c.Shares), nil
	}
	pool := c.pool()
	if len(pool) == 0 {
		return "", fmt.Errorf("no port of %v is left for NAT; forward fewer", c.Prefix.Addr())
	}
	rand.Shuffle(len(pool), func(i, j int) { pool[i], pool[j] = pool[j], pool[i] }) // RFC 6056
	var portOf, slotOf, script strings.Builder
	for slot, port := range pool {
		fmt.Fprintf(&portOf, "%d : %d, ", slot, port)
		fmt.Fprintf(&slotOf, "%d : %d, ", port, slot)
	}
	err := rulesetTemplate.Execute(&script, ruleset{
		Table: n.table, Interface: n.index, Prefix: c.Prefix.Masked(), Address: c.Prefix.Addr(), Host: c.Host,
		Public: fmt.Sprintf("ip saddr %v ip saddr != %v", c.Prefix, c.Prefix.Addr()),
		PortOf: portOf.String(), SlotOf: slotOf.String(), Forwards: c.Forwards,
		Protocols: protocols, Timeouts: timeouts, ShortTimeouts: timeoutPolicies && len(pool) < fewPorts,
		Searches: []string{"free", "other_address", "other_port"},
		Slots:    len(pool), Rounds: min((len(pool)-1)/triesPerRound+1, maxRounds), Tries: triesPerRound,
	})
	return script.String(), err
}

// pool returns the ports to hand out. It leaves out forwarded ports, and also well-known
// ports unless there are no others.
func (c *Config) pool() []uint16 {
	const firstRegistered = 1024
	var pool []uint16
	for _, r := range c.Ports {
		for port := max(int(r[0]), 1); port <= int(r[1]); port++ {
			if !slices.ContainsFunc(c.Forwards, func(f Forward) bool { return int(f.Port) == port }) {
				pool = append(pool, uint16(port))
			}
		}
	}
	if i, _ := slices.BinarySearch(pool, firstRegistered); i < len(pool) {
		return pool[i:]
	}
	return pool
}
