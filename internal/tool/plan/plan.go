// Package plan works out the MAP rules for an operator's address blocks.
package plan

import (
	"errors"
	"fmt"
	"math/bits"
	"net/netip"
	"strings"

	"mapbr/addr"
	"mapbr/internal/format/textfile"
	"mapbr/internal/softwire/census"
	"mapbr/rules"
)

const (
	// psidOffset is the default of RFC 7597, which every CE supports. It keeps the ports
	// below 1024 from subscribers who share an address.
	psidOffset    = 6
	maxPSIDLength = 16 - psidOffset

	// lanLength is the longest prefix that gives a home a LAN.
	lanLength = 64
)

// A Request is what an operator has, and wants.
type Request struct {
	IPv4        []netip.Prefix
	IPv6        netip.Prefix
	Subscribers uint64     // at least 1
	Delegated   int        // the length of each subscriber's prefix
	BRAddress   netip.Addr // optional
}

// A Plan is the rules that meet a Request.
type Plan struct {
	Subscribers   uint64     `json:"subscribers"`
	Ports         int        `json:"ports_per_subscriber"`
	PrefixLength  int        `json:"prefix_length"`
	BRAddress     netip.Addr `json:"br_address"`
	Rules         []Rule     `json:"rules"`
	Warnings      []string   `json:"warnings"`
	Configuration string     `json:"configuration"`

	psidLength int
}

// A Rule is a mapping rule of a Plan.
type Rule struct {
	IPv6Prefix netip.Prefix `json:"ipv6_prefix"`
	IPv4Prefix netip.Prefix `json:"ipv4_prefix"`
	EALength   int          `json:"ea_length"`
}

// Make plans the rules. All subscribers get the same number of ports, which is the most that
// the addresses allow. The error says what would make the request fit.
func Make(r Request) (*Plan, error) {
	if err := r.check(); err != nil {
		return nil, err
	}
	psidLength := log2((r.Subscribers-1)/r.addresses() + 1)
	if err := errors.Join(r.fitsIPv4(psidLength), r.fitsIPv6()); err != nil {
		return nil, err
	}
	p := &Plan{Ports: portsEach(psidLength), PrefixLength: r.Delegated, BRAddress: r.BRAddress, Warnings: []string{}, psidLength: psidLength}

	free := space{r.IPv6}
	if r.IPv6.Contains(r.BRAddress) {
		free.reserve(netip.PrefixFrom(r.BRAddress, r.Delegated).Masked())
	}
	unused := p.place(r.IPv4, &free)
	if p.Subscribers < r.Subscribers {
		return nil, fmt.Errorf("beside the BR address %v, %v has room for only %s subscribers; choose a BR address outside it",
			r.BRAddress, r.IPv6, textfile.Count(p.Subscribers))
	}
	if unused > 0 {
		p.warnf("the rules leave out %s of the %s IPv4 addresses, because %v has no room for more subscribers",
			textfile.Count(unused), textfile.Count(r.addresses()), r.IPv6)
	}
	const longPSID = 8
	if psidLength > longPSID {
		p.warnf("%d ports are few for a home; %s IPv4 addresses would give each %d", p.Ports,
			textfile.Count(addressesFor(r.Subscribers, longPSID)), portsEach(longPSID))
	}
	if !p.BRAddress.IsValid() {
		p.chooseBR(r.IPv6, free)
	}
	p.Configuration = p.write(r)
	return p, nil
}

func (p *Plan) warnf(format string, args ...any) {
	p.Warnings = append(p.Warnings, fmt.Sprintf(format, args...))
}

// check refuses what no amount of addresses would mend.
func (r Request) check() error {
	for i, p := range append([]netip.Prefix{r.IPv6}, r.IPv4...) {
		if block, found := census.UnroutableIn(p); found {
			return fmt.Errorf("the addresses of %v that lie in %v cannot be routed to subscribers; use unicast addresses of your own", p, block)
		}
		for _, later := range r.IPv4[i:] {
			if p.Overlaps(later) {
				return fmt.Errorf("%v and %v overlap; give each address once", p, later)
			}
		}
	}
	switch {
	case r.Delegated > lanLength:
		return fmt.Errorf("a /%d leaves a home no /%d for its LAN; use --delegated %[2]d or shorter", r.Delegated, lanLength)
	case r.BRAddress.IsValid() && !addr.From6(r.BRAddress).Routable():
		return fmt.Errorf("%v cannot end a tunnel; use a unicast IPv6 address that is not link-local", r.BRAddress)
	}
	return nil
}

func (r Request) addresses() (n uint64) {
	for _, p := range r.IPv4 {
		n += 1 << (32 - p.Bits())
	}
	return n
}

func (r Request) fitsIPv4(psidLength int) error {
	if psidLength <= maxPSIDLength {
		return nil
	}
	need := addressesFor(r.Subscribers, maxPSIDLength)
	remedy := fmt.Sprintf("plan for at most %s subscribers", textfile.Count(r.addresses()<<maxPSIDLength))
	if length := 32 - log2(need); length > 0 {
		remedy = fmt.Sprintf("give at least %s addresses (a /%d), or %s", textfile.Count(need), length, remedy)
	}
	return fmt.Errorf("too few IPv4 addresses for %s subscribers: at most %s can share one, with %d ports each; %s",
		textfile.Count(r.Subscribers), textfile.Count(1<<maxPSIDLength), portsEach(maxPSIDLength), remedy)
}

func (r Request) fitsIPv6() error {
	need, have := log2(r.Subscribers), r.Delegated-r.IPv6.Bits()
	if need <= have {
		return nil
	}
	var remedies []string
	if need < r.Delegated {
		remedies = append(remedies, fmt.Sprintf("give a /%d", r.Delegated-need))
	}
	if length := r.IPv6.Bits() + need; length <= lanLength {
		remedies = append(remedies, fmt.Sprintf("use --delegated %d", length))
	}
	if have >= 0 {
		remedies = append(remedies, fmt.Sprintf("plan for at most %s", textfile.Plural(1<<have, "subscriber")))
	}
	if remedies == nil {
		remedies = []string{"give a shorter prefix"}
	}
	return fmt.Errorf("%v is too small for %s with a /%d each; %s",
		r.IPv6, textfile.Plural(int(r.Subscribers), "subscriber"), r.Delegated, strings.Join(remedies, ", or "))
}

// chooseBR takes an address in the last /64 that no rule has. If there is none, it takes one
// for documentation, which the operator must replace.
func (p *Plan) chooseBR(ipv6 netip.Prefix, free space) {
	if len(free) > 0 {
		last := free[len(free)-1]
		p.BRAddress = addr.V6{Hi: addr.From6(last.Addr()).Hi | ^addr.Mask(last.Bits()).Hi, Lo: 1}.Addr()
		return
	}
	if p.BRAddress = netip.MustParseAddr("2001:db8:ffff::1"); ipv6.Contains(p.BRAddress) {
		p.BRAddress = netip.MustParseAddr("3fff::1")
	}
	p.warnf("the subscribers fill %v, so br_address is only an example; give one of yours with --br-address", ipv6)
}

// log2 returns how many bits it takes to number n things.
func log2(n uint64) int { return bits.Len64(n - 1) }

func addressesFor(subscribers uint64, psidLength int) uint64 { return (subscribers-1)>>psidLength + 1 }

func portsEach(psidLength int) int {
	return census.PortsOf(rules.MapE, psidOffset, 0, uint8(psidLength)).Size()
}
