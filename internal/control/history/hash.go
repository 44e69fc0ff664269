package history

import (
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"io"
	"slices"

	"github.com/cespare/xxhash/v2"

	"mapbr/rules"
)

// A Hash identifies domains, rules and bindings by what they do, and not by how they were written.
// The bindings enter as a sum of their own hashes, so their order does not matter, and one can be
// added or taken out in constant time. It finds accidents, and is no defence against forgery.
//
// Relays of different versions compare their hashes, so what enters it must not change. A new
// setting enters only where it differs from its default.
type Hash struct {
	domains  [sha256.Size]byte
	bindings [2]uint64
}

// HashOf reads every rule and binding.
func HashOf(t *rules.Table) (h Hash) {
	digest := sha256.New()
	for _, d := range slices.SortedFunc(slices.Values(t.Domains()), func(a, b rules.Domain) int { return cmp.Compare(a.Name, b.Name) }) {
		describeDomain(digest, &d)
	}
	digest.Sum(h.domains[:0])
	for s := range t.Bindings() {
		h.Add(&s, Bound)
	}
	return h
}

// describeDomain leaves out the BR address and PSID offset, which enter with each rule and binding,
// and the settings that have no effect in the domain's mode.
func describeDomain(w io.Writer, d *rules.Domain) {
	pathMTU, tunnelMTU := d.MTUs()
	fmt.Fprintf(w, "domain %q %v %d %d %t %t\n", d.Name, d.Mode, pathMTU, tunnelMTU, d.Hairpin, d.MSSClamp)
	switch d.Mode {
	case rules.MapT:
		fmt.Fprintln(w, d.InterfaceID, d.DMRPrefix, d.ZeroChecksum)
	case rules.MapE:
		fmt.Fprintln(w, d.InterfaceID, d.Fragment)
	default:
		fmt.Fprintln(w, d.Fragment)
	}
	var lines []string
	for _, r := range d.Rules {
		ports := r.PortSet(d.Mode)
		lines = append(lines, fmt.Sprintln("rule", r.IPv6Prefix, r.IPv4Prefix, r.EALength, r.PSIDLength,
			ports.ID, ports.Length, ports.Offset, cmp.Or(r.BRAddress, d.BRAddress), r.IPv6Suffix, r.Forwarding))
	}
	if d.Zone != nil {
		lines = describeZone(d)
	}
	slices.Sort(lines)
	for _, line := range lines {
		fmt.Fprint(w, line)
	}
}

func describeZone(d *rules.Domain) (lines []string) {
	p := d.Zone.Params()
	lines = append(lines, fmt.Sprintln("zone", d.BRAddress, p.LocalPrefixes[0], p.Firewall))
	for _, prefix := range p.LocalPrefixes {
		lines = append(lines, fmt.Sprintln("local", prefix))
	}
	for _, g := range p.Globals {
		lines = append(lines, fmt.Sprintln("global", g.IP, g.PSID, g.PSIDLength))
	}
	for _, f := range p.Formats {
		lines = append(lines, fmt.Sprintln("format", f.Code, f.SubnetBits, f.IndexBits))
	}
	for _, option := range p.Privacy {
		multiplier := fmt.Sprint(option.Multiplier)
		if option.MultiplierHigh != 0 { // Stored revisions have the hashes of narrow multipliers.
			multiplier = fmt.Sprint(option.MultiplierHigh, ":", option.Multiplier)
		}
		lines = append(lines, fmt.Sprintln("privacy", option.IP, option.PSID, option.PSIDLength, multiplier, option.Inherited))
	}
	return lines
}

// Add counts a binding as Bound or Unbound.
func (h *Hash) Add(s *rules.Subscriber, sign int8) {
	b := BindingOf(s)
	b.BRAddress = s.BRAddress.As16()
	var buffer [128]byte
	record := b.appendTo(append(buffer[:0], 0, s.Ports.Offset))
	for half := range h.bindings {
		record[0] = byte(half)
		h.bindings[half] += uint64(sign) * xxhash.Sum64(record)
	}
}

// String returns 64 hexadecimal digits.
func (h Hash) String() string {
	sum := sha256.Sum256(binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(h.domains[:], h.bindings[0]), h.bindings[1]))
	return hex.EncodeToString(sum[:])
}
