package config

import (
	"math"
	"net/netip"

	"mapbr/internal/format/tomlfile"
	"mapbr/internal/format/value"
	"mapbr/rules"
)

const defaultPSIDOffset = 6 // RFC 7597 section 5.1

// A domain is a [[domain]], and remembers where each of its parts was written.
type domain struct {
	rules.Domain
	table                       *tomlfile.Table
	ruleSources, bindingSources sources
}

var parseMode = value.OneOf(rules.MapE, rules.MapT, rules.LW4o6, rules.FourRD, rules.SAM)

func (l *loader) readDomains() {
	l.file.Require("domain")
	names := uniqueValues{}
	for i, t := range l.tables("domain", MaxDomains) {
		d := &domain{table: t, Domain: rules.Domain{
			Name:      names.readName(t, "domain", i),
			Mode:      tomlfile.Get(t, "mode", rules.MapE, parseMode),
			MTU:       t.Int("mtu", 0, MinIPv6MTU, MaxMTU),
			TunnelMTU: t.Int("tunnel_mtu", 0, minIPv4MTU, math.MaxUint16),
			Hairpin:   t.Bool("hairpin", true),
			MSSClamp:  t.Bool("mss_clamp", false),
		}}
		if !t.Has("mtu") && !t.Has("tunnel_mtu") {
			t.Warnf("mtu", "is not set, so %d is assumed and full-size packets are fragmented; set it to the path MTU within the domain", MinIPv6MTU)
		}
		d.readPacketKeys()
		if d.Mode == rules.SAM {
			d.readSAM()
		} else {
			l.readMapping(d)
		}
		l.domains = append(l.domains, d)
	}
	if len(l.domains) == 0 && l.file.Sound("domain") {
		l.file.Errorf("domain", "is empty; add a [[domain]]")
	}
}

// readPacketKeys reads the keys that say what becomes of unusual packets.
func (d *domain) readPacketKeys() {
	t := d.table
	d.Fragment = tomlfile.Get(t, "fragment", rules.FragmentIPv6, value.OneOf(rules.FragmentIPv6, rules.FragmentIPv4))
	if d.Mode == rules.MapT && d.Fragment == rules.FragmentIPv4 {
		t.Warnf("fragment", "has no effect in a map-t domain, which has no tunnel; remove it")
	}
	d.ZeroChecksum = tomlfile.Get(t, "zero_checksum", rules.ComputeZeroChecksum,
		value.OneOf(rules.ComputeZeroChecksum, rules.ForwardZeroChecksum, rules.DropZeroChecksum))
	if d.Mode != rules.MapT && t.Has("zero_checksum") && t.Sound("mode", "zero_checksum") {
		t.Errorf("zero_checksum", "only a map-t domain has it, since a tunnel leaves checksums alone; remove it")
	}
}

// readMapping reads the keys of the modes that have rules or bindings.
func (l *loader) readMapping(d *domain) {
	t, offset := d.table, defaultPSIDOffset
	if d.Mode == rules.LW4o6 {
		offset = 0
	}
	d.BRAddress = tomlfile.Get(t, "br_address", netip.Addr{}, value.IPv6.Address)
	d.DMRPrefix = tomlfile.Get(t, "dmr_prefix", netip.Prefix{}, value.IPv6.Prefix)
	d.InterfaceID = tomlfile.Get(t, "interface_id", rules.RFC7597, value.OneOf(rules.RFC7597, rules.Draft03))
	d.PSIDOffset = uint8(t.Int("psid_offset", offset, 0, maxPSIDOffset))
	if t.Sound("mode") {
		d.checkKeysSuitMode()
	}

	d.Rules, d.ruleSources = readRecords(l, d, ruleSchema, &l.ruleCount)
	d.Bindings, d.bindingSources = readRecords(l, d, bindingSchema, &l.bindingCount)
	if l.options.Records != nil {
		d.Rules, d.Bindings = l.options.Records(d.Name)
		d.ruleSources, d.bindingSources = sources{}, sources{}
	}
	if len(d.Rules)+len(d.Bindings) == 0 {
		t.Warnf("", "%q has no rules or bindings, so it serves nobody; add some", d.Name)
	}
}

func (d *domain) checkKeysSuitMode() {
	t := d.table
	if d.Mode == rules.MapT {
		t.Require("dmr_prefix")
		if t.Has("br_address") {
			t.Errorf("br_address", "a map-t domain has dmr_prefix instead; remove br_address")
		}
	} else if t.Has("dmr_prefix") {
		t.Errorf("dmr_prefix", `only a map-t domain has one; use br_address, or set mode = "map-t"`)
	}
	if (d.Mode == rules.LW4o6 || d.Mode == rules.FourRD) && t.Has("interface_id") {
		t.Warnf("interface_id", "has no effect in a %v domain; remove it", d.Mode)
	}
	if d.Mode == rules.FourRD && t.Has("psid_offset") {
		t.Warnf("psid_offset", "has no effect in a 4rd domain, which has port sets of its own; remove it")
	}
}

// needOffset is called for a rule or binding that takes the domain's PSID offset.
// With the draft-03 interface ID the file must give it, because networks use both 4 and 6.
func (d *domain) needOffset() {
	t := d.table
	if d.InterfaceID == rules.Draft03 && (d.Mode == rules.MapE || d.Mode == rules.MapT) && !t.Has("psid_offset") && t.Sound("psid_offset") {
		t.Errorf("psid_offset", `has no default with interface_id = "draft-03"; set it on the domain or on every rule (4 and 6 are both in service)`)
	}
}
