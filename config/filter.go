package config

import (
	"fmt"
	"math"
	"net/netip"
	"strconv"
	"strings"
	"time"
	"unicode"

	"mapbr/filter"
	"mapbr/internal/acl"
	"mapbr/internal/format/textfile"
	"mapbr/internal/format/tomlfile"
	"mapbr/internal/format/value"
	"mapbr/internal/tool/lookup"
	"mapbr/packet"
)

// MaxFilters is the most filters that a configuration may have.
const MaxFilters = 10_000

func (l *loader) readFilters() {
	names := uniqueValues{}
	l.filters = l.tables("filter", MaxFilters)
	for i, t := range l.filters {
		t.Require("action")
		f := filter.Filter{
			Name:           names.readName(t, "filter", i),
			Action:         tomlfile.Get(t, "action", "", value.OneOf(filter.Pass, filter.Drop, filter.Limit)),
			Direction:      condition(t, "direction", tomlfile.List, value.OneOf(filter.FromSubscribers, filter.ToSubscribers)),
			Protocol:       condition(t, "protocol", tomlfile.Mixed, parseProtocol),
			Remote:         condition(t, "remote", tomlfile.List, parseRemote),
			RemotePort:     condition(t, "remote_port", tomlfile.Mixed, parsePortRange),
			Subscriber:     condition(t, "subscriber", tomlfile.List, parseSubscriber),
			SubscriberPort: condition(t, "subscriber_port", tomlfile.Mixed, parsePortRange),
		}
		readLimit(t, &f)
		l.Filters = append(l.Filters, f)
	}
}

// checkFiltersFit keeps a reload from compiling more filters than the relay has memory for.
func (l *loader) checkFiltersFit() {
	if l.options.CheckMemory == nil || l.Table == nil || len(l.Filters) == 0 || l.file.Report.Err() != nil {
		return
	}
	if err := l.reserve(acl.Memory(l.Filters, l.Table)); err != nil {
		l.file.Report.Errorf(textfile.Place{File: l.Path}, "", "the configuration has %s, and %v", textfile.Plural(len(l.Filters), "filter"), err)
	}
}

// condition keeps an empty list apart from an absent one. A script that finds nobody to block must not block everybody.
func condition[T any](t *tomlfile.Table, key string, list func(*tomlfile.Table, string, func(string) (T, error)) []T, parse func(string) (T, error)) []T {
	items := list(t, key, parse)
	if items == nil && t.Has(key) {
		return []T{}
	}
	return items
}

func readLimit(t *tomlfile.Table, f *filter.Filter) {
	if f.Action != filter.Limit {
		for _, key := range []string{"rate", "burst"} {
			if t.Has(key) && t.Sound("action") {
				t.Errorf(key, `is only for action = "limit", and this filter's is %q; remove it, or change the action`, f.Action)
			}
		}
		return
	}
	t.Require("rate")
	f.Rate = tomlfile.Get(t, "rate", filter.Rate{PerSecond: 1}, parseRate)
	f.Burst = tomlfile.Get(t, "burst", defaultBurst(f.Rate), value.Duration(time.Millisecond, acl.MaxBurst))
}

// defaultBurst is about one round trip. At a low rate it is up to a second, to admit TCP's first ten segments (RFC 6928).
func defaultBurst(r filter.Rate) time.Duration {
	tenPackets := 10 * time.Second
	if r.Bits {
		tenPackets *= 8 * 1500
	}
	return min(max(tenPackets/time.Duration(r.PerSecond), 100*time.Millisecond), time.Second)
}

var ratePrefixes = map[string]float64{"": 1, "k": 1e3, "m": 1e6, "g": 1e9}

func parseRate(s string) (filter.Rate, error) {
	text := strings.Join(strings.FieldsFunc(s, textfile.IsSpace), "")
	if rest, found := strings.CutSuffix(text, "bps"); found { // Bps would be bytes.
		text = rest + "bit"
	}
	text, packets := strings.CutSuffix(strings.TrimSuffix(strings.ToLower(text), "/s"), "pps")
	bits := false
	if !packets {
		text, bits = strings.CutSuffix(text, "bit")
	}
	digits := strings.TrimRightFunc(text, unicode.IsLetter)
	n, err := strconv.ParseFloat(digits, 64)
	scale, known := ratePrefixes[text[len(digits):]]
	if err != nil || !known || !packets && !bits {
		return filter.Rate{}, fmt.Errorf(`%s is not a rate; write a number with pps, kbit, Mbit or Gbit, such as "1000pps" or "50Mbit"`, textfile.Quote(s))
	}
	// Above these, a packet costs too few nanoseconds to count exactly.
	least, most := filter.Rate{PerSecond: 1}, filter.Rate{PerSecond: 100e6}
	if bits {
		least, most = filter.Rate{PerSecond: acl.MinBitRate, Bits: true}, filter.Rate{PerSecond: 100e9, Bits: true}
	}
	if n *= scale; n < float64(least.PerSecond) || n > float64(most.PerSecond) {
		return filter.Rate{}, fmt.Errorf(`%s is out of range; use %v to %v, or for none at all, action = "drop"`, textfile.Quote(s), least, most)
	}
	if math.Abs(n-math.Round(n)) > 1e-3 {
		return filter.Rate{}, fmt.Errorf("%s is not a whole number for each second; round it", textfile.Quote(s))
	}
	return filter.Rate{PerSecond: uint64(math.Round(n)), Bits: bits}, nil
}

// protocolNumbers has the names of IANA's registry for the protocols that homes use.
var protocolNumbers = map[string]uint8{
	"icmp": packet.ProtoICMP, "igmp": 2, "ipip": packet.ProtoIPv4, "tcp": packet.ProtoTCP, "udp": packet.ProtoUDP, "dccp": packet.ProtoDCCP,
	"ipv6": packet.ProtoIPv6, "gre": 47, "esp": 50, "ah": 51, "l2tp": 115, "sctp": packet.ProtoSCTP, "udplite": packet.ProtoUDPLite,
}

func parseProtocol(s string) (uint8, error) {
	if n, known := protocolNumbers[strings.ToLower(s)]; known {
		return n, nil
	}
	n, err := value.Number(s, math.MaxUint8)
	if err != nil {
		return 0, fmt.Errorf(`%s is not a protocol; write a name such as "tcp", "udp", "icmp", "gre" or "esp", or a number from 0 to 255`, textfile.Quote(s))
	}
	return uint8(n), nil
}

func parsePortRange(s string) (filter.PortRange, error) {
	from, to, isRange := strings.Cut(strings.ReplaceAll(s, "–", "-"), "-")
	if !isRange {
		to = from
	}
	first, badFirst := value.Number(textfile.Trim(from), math.MaxUint16)
	last, badLast := value.Number(textfile.Trim(to), math.MaxUint16)
	switch {
	case badFirst != nil || badLast != nil:
		return filter.PortRange{}, fmt.Errorf(`%s is not a port; write a number from 0 to 65535, or a range such as "465-587"`, textfile.Quote(s))
	case first > last:
		return filter.PortRange{}, fmt.Errorf(`%s ends before it starts; write "%d-%d"`, textfile.Quote(s), last, first)
	}
	return filter.PortRange{First: uint16(first), Last: uint16(last)}, nil
}

func parseRemote(s string) (netip.Prefix, error) {
	if a, err := value.IPv4.Address(s); err == nil {
		return netip.PrefixFrom(a, 32), nil
	}
	return value.IPv4.Prefix(s)
}

// parseSubscriber refuses host bits, as a slip of the length would take in many other homes.
func parseSubscriber(s string) (filter.Subscriber, error) {
	if !strings.Contains(s, "/") {
		q, err := lookup.Parse(s)
		return filter.Subscriber(q), err
	}
	version := value.IPv4
	if strings.Contains(s, ":") {
		version = value.IPv6
	}
	p, err := version.Prefix(s)
	return filter.Subscriber{Prefix: p}, err
}
