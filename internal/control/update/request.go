package update

import (
	"errors"
	"fmt"
	"math"
	"net/netip"
	"slices"

	"mapbr/addr"
	"mapbr/config"
	"mapbr/internal/format/textfile"
	"mapbr/internal/format/value"
	"mapbr/rules"
)

// A BindingsRequest removes some bindings, and then adds some. It applies whole or not at all.
type BindingsRequest struct {
	Domain  string         `json:"domain,omitempty"`
	Remove  []BindingEntry `json:"remove,omitempty"`
	Add     []BindingEntry `json:"add,omitempty"`
	Replace bool           `json:"replace,omitempty"` // an addition removes the bindings that overlap it
}

// A BindingEntry has the keys of [[domain.binding]]. One to be removed needs no IPv6 address.
type BindingEntry struct {
	IPv4       string `json:"ipv4"`
	IPv6       string `json:"ipv6,omitempty"`
	PSID       *int   `json:"psid,omitempty"`
	PSIDLength *int   `json:"psid_length,omitempty"`
	BRAddress  string `json:"br_address,omitempty"`
}

// An Edit is a request whose entries are well formed.
type Edit struct {
	domain      string
	remove, add []rules.Binding
	replace     bool
}

// Parse checks all of a request that does not depend on the relay's configuration.
func Parse(r *BindingsRequest) (*Edit, error) {
	e := &Edit{domain: r.Domain, replace: r.Replace}
	for i, entry := range r.Remove {
		b, err := entry.parse(false)
		if err != nil {
			return nil, entryError("remove", i, len(r.Add)+len(r.Remove), err)
		}
		e.remove = append(e.remove, b)
	}
	for i, entry := range r.Add {
		b, err := entry.parse(true)
		if err != nil {
			return nil, entryError("add", i, len(r.Add)+len(r.Remove), err)
		}
		e.add = append(e.add, b)
	}
	return e, nil
}

// entryError says which entry is at fault, unless the request has just one.
func entryError(list string, index, entries int, err error) error {
	if entries == 1 {
		return err
	}
	return fmt.Errorf("%s[%d]: %w", list, index, err)
}

func (e *BindingEntry) parse(needIPv6 bool) (b rules.Binding, err error) {
	switch {
	case e.IPv4 == "":
		return b, errors.New("ipv4: is missing; add it")
	case e.IPv6 == "" && needIPv6:
		return b, errors.New("ipv6: is missing; add it")
	}
	a, err := value.IPv4.Address(e.IPv4)
	if err != nil {
		return b, fmt.Errorf("ipv4: %w", err)
	}
	b.IPv4 = a.As4()
	if b.IPv6, err = parseIPv6(e.IPv6); err != nil {
		return b, fmt.Errorf("ipv6: %w", err)
	}
	if b.BRAddress, err = parseIPv6(e.BRAddress); err != nil {
		return b, fmt.Errorf("br_address: %w", err)
	}
	switch {
	case e.PSID == nil && (e.PSIDLength == nil || *e.PSIDLength == 0):
	case e.PSID == nil || e.PSIDLength == nil:
		return b, errors.New("give psid and psid_length together, or neither")
	case *e.PSID < 0 || *e.PSID > math.MaxUint16:
		return b, fmt.Errorf("psid: %d is out of range; use 0 to %d", *e.PSID, math.MaxUint16)
	case *e.PSIDLength < 0 || *e.PSIDLength > 16:
		return b, fmt.Errorf("psid_length: %d is out of range; use 0 to 16", *e.PSIDLength)
	default:
		b.PSID, b.PSIDLength = uint16(*e.PSID), uint8(*e.PSIDLength)
	}
	return b, nil
}

// parseIPv6 gives all zeros for an absent address, as a rules.Binding has it. So it refuses ::.
func parseIPv6(s string) ([16]byte, error) {
	if s == "" {
		return [16]byte{}, nil
	}
	a, err := value.IPv6.Address(s)
	if err == nil && a.IsUnspecified() {
		err = errors.New(":: cannot end a tunnel; use a unicast address")
	}
	return a.As16(), err
}

// applyTo makes the edit in an editor of the configuration's table.
func (e *Edit) applyTo(c *config.Config) (*rules.Editor, error) {
	domain, err := e.findDomain(c.Table.Domains())
	if err != nil {
		return nil, err
	}
	editor, entries := c.Table.Edit(), len(e.remove)+len(e.add)
	for i, b := range e.remove {
		if err := editor.Unbind(domain, b); err != nil {
			return nil, entryError("remove", i, entries, fmt.Errorf("cannot unbind %s: %w", nameOf(&b), err))
		}
	}
	for i, b := range e.add {
		err := checkNotHost(c, netip.AddrFrom4(b.IPv4))
		if err == nil && (b.IPv6 == b.BRAddress || c.Table.IsBR(addr.Read6(b.IPv6[:]))) {
			err = fmt.Errorf("%v is a BR address, so the tunnel would end at the relay; give the CE's address", netip.AddrFrom16(b.IPv6))
		}
		if err == nil {
			err = editor.Bind(domain, b, e.replace)
		}
		if errors.Is(err, rules.ErrPortsTaken) {
			err = fmt.Errorf("%w; remove that one, or ask to replace it", err)
		}
		if err != nil {
			return nil, entryError("add", i, entries, fmt.Errorf("cannot bind %s: %w", nameOf(&b), err))
		}
	}
	return editor, nil
}

func nameOf(b *rules.Binding) string {
	if b.PSIDLength == 0 {
		return netip.AddrFrom4(b.IPv4).String()
	}
	return fmt.Sprintf("%v psid %d/%d", netip.AddrFrom4(b.IPv4), b.PSID, b.PSIDLength)
}

func (e *Edit) findDomain(domains []rules.Domain) (int, error) {
	if e.domain != "" {
		if i := slices.IndexFunc(domains, func(d rules.Domain) bool { return d.Name == e.domain }); i >= 0 {
			return i, nil
		}
	} else if len(e.add) == 0 {
		return rules.AnyDomain, nil
	}
	var names []string
	only := 0
	for i, d := range domains {
		if d.Mode != rules.MapT && d.Mode != rules.SAM {
			names, only = append(names, d.Name), i
		}
	}
	switch shown := names[:min(len(names), maxNamed)]; {
	case len(names) == 0:
		return 0, errors.New("no domain can have bindings; they need one of mode lw4o6, map-e or 4rd")
	case e.domain != "":
		return 0, fmt.Errorf("there is no domain %s; name one of %q", textfile.Quote(e.domain), shown)
	case len(names) > 1:
		return 0, fmt.Errorf("several domains can have bindings; name one of %q as the domain", shown)
	}
	return only, nil
}

// warnings names the additions whose tunnel would lead back to the relay, as package config does
// for a file.
func (e *Edit) warnings(c *config.Config) (warnings []config.Problem) {
	warn := func(prefix netip.Prefix, why string) {
		for i := 0; i < len(e.add) && len(warnings) < maxNamed; i++ {
			if ce := netip.AddrFrom16(e.add[i].IPv6); prefix.Contains(ce) {
				warnings = append(warnings, config.Place{File: "the request"}.Problem("ipv6", "%v %s; give the CE's address for %s", ce, why, nameOf(&e.add[i])))
			}
		}
	}
	for _, p := range c.Ports {
		if p.IPv6 != nil {
			warn(netip.PrefixFrom(p.IPv6.Address.Addr(), 128), "is the address of one of the relay's ports, so the tunnel would end at the relay")
		}
	}
	for _, d := range c.Table.Domains() {
		if d.Mode == rules.MapT {
			warn(d.DMRPrefix, "lies in a dmr_prefix, which is routed to the relay")
		}
	}
	return warnings
}

// checkNotHost refuses a port's own address, as package config does: the relay would send the
// host's traffic to the subscriber.
func checkNotHost(c *config.Config, a netip.Addr) error {
	for _, p := range c.Ports {
		if p.IPv4 != nil && p.IPv4.Gateway.IsValid() && p.IPv4.Address.Addr() == a {
			return fmt.Errorf("it is the address of port %q; use another", p.Name)
		}
	}
	return nil
}
