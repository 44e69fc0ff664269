package plan

import (
	"fmt"
	"strings"

	"mapbr/internal/format/textfile"
)

// write returns the plan as a configuration that explains itself.
func (p *Plan) write(r Request) string {
	var b strings.Builder
	line := func(format string, args ...any) { fmt.Fprintf(&b, format+"\n", args...) }

	line("# Room for %s (%s asked for), each with a /%d.", textfile.Plural(int(p.Subscribers), "subscriber"), textfile.Count(r.Subscribers), p.PrefixLength)
	if p.psidLength == 0 {
		line("# Each has a whole IPv4 address.")
	} else {
		line("# %s share an IPv4 address, with %s ports each.", textfile.Count(1<<p.psidLength), textfile.Count(p.Ports))
		line("# With %s ports each, the addresses would serve only %s.",
			textfile.Count(portsEach(p.psidLength-1)), textfile.Count(r.addresses()<<(p.psidLength-1)))
	}
	for _, warning := range p.Warnings {
		line("# Warning: %s.", warning)
	}
	line("# To run a relay, add its [[port]] tables and an [icmp] source.")

	line("\n[reload]\n# Refuse a reload that would remove or move more subscribers than this, unless it is forced.\nmax_loss = \"5%%\"")
	line("\n[[domain]]\nname = \"home\"\nmode = \"map-e\"")
	line("# The relay's end of every tunnel. No subscriber's prefix holds it.\nbr_address = \"%v\"", p.BRAddress)
	line("# The IPv6 path MTU to every CE. With 1540, full-size IPv4 packets cross whole.\nmtu = 1500")
	for _, rule := range p.Rules {
		line("\n# %s. The DHCPv6 server delegates each a /%d out of %v.", textfile.Plural(1<<rule.EALength, "subscriber"), p.PrefixLength, rule.IPv6Prefix)
		line("# Of the EA bits, %d choose the IPv4 address and %d the ports.", rule.EALength-p.psidLength, p.psidLength)
		line("[[domain.rule]]\nipv6_prefix = \"%v\"\nipv4_prefix = \"%v\"\nea_length = %d", rule.IPv6Prefix, rule.IPv4Prefix, rule.EALength)
	}
	return b.String()
}
