package config

import (
	"errors"
	"math"
	"net/netip"

	"mapbr/internal/format/value"
	"mapbr/rules"
)

const maxPSIDOffset = 15

// A schema describes rules or bindings, which have the same fields in a TOML
// table and in a CSV row.
type schema[T any] struct {
	table, fileKey string // keys of [[domain]]
	limit          int
	memoryEach     int64
	fields         []field[T]
	// complete fills in defaults. It returns a key that the other keys require and the record lacks, or "".
	complete func(d *domain, record *T, has func(key string) bool) (missing string)
}

// A field is a key or a column.
type field[T any] struct {
	key      string
	required bool
	kind     kind
	most     int // the largest value of a number
	set      func(record *T, text string) error
}

// A kind is the TOML type of a field.
type kind uint8

const (
	textKind kind = iota
	numberKind
	flagKind
)

func text[T, V any](key string, parse func(string) (V, error), at func(*T) *V) field[T] {
	return field[T]{key: key, set: func(record *T, s string) (err error) {
		*at(record), err = parse(s)
		return err
	}}
}

func number[T any, N uint8 | uint16](key string, most int, at func(*T) *N) field[T] {
	f := text(key, func(s string) (N, error) {
		n, err := value.Number(s, most)
		return N(n), err
	}, at)
	f.kind, f.most = numberKind, most
	return f
}

func flag[T any](key string, at func(*T) *bool) field[T] {
	f := text(key, value.Flag, at)
	f.kind = flagKind
	return f
}

func required[T any](f field[T]) field[T] {
	f.required = true
	return f
}

var ruleSchema = schema[rules.Rule]{
	table: "rule", fileKey: "rules_file", limit: MaxRules, memoryEach: memoryPerRule,
	fields: []field[rules.Rule]{
		required(text("ipv6_prefix", value.IPv6.Prefix, func(r *rules.Rule) *netip.Prefix { return &r.IPv6Prefix })),
		required(text("ipv4_prefix", value.IPv4.Prefix, func(r *rules.Rule) *netip.Prefix { return &r.IPv4Prefix })),
		required(number("ea_length", 48, func(r *rules.Rule) *uint8 { return &r.EALength })),
		number("psid_offset", maxPSIDOffset, func(r *rules.Rule) *uint8 { return &r.PSIDOffset }),
		number("psid", math.MaxUint16, func(r *rules.Rule) *uint16 { return &r.PSID }),
		number("psid_length", 16, func(r *rules.Rule) *uint8 { return &r.PSIDLength }),
		text("br_address", value.IPv6.Address, func(r *rules.Rule) *netip.Addr { return &r.BRAddress }),
		text("ipv6_suffix", value.IPv6.Prefix, func(r *rules.Rule) *netip.Prefix { return &r.IPv6Suffix }),
		flag("forwarding", func(r *rules.Rule) *bool { return &r.Forwarding }),
	},
	complete: func(d *domain, r *rules.Rule, has func(string) bool) string {
		if !has("psid_offset") {
			r.PSIDOffset = d.PSIDOffset
			d.needOffset()
		}
		return missingPSIDKey(r.PSIDLength, has)
	},
}

var bindingSchema = schema[rules.Binding]{
	table: "binding", fileKey: "bindings_file", limit: MaxBindings, memoryEach: memoryPerBinding,
	fields: []field[rules.Binding]{
		required(text("ipv4", parseBytes4, func(b *rules.Binding) *[4]byte { return &b.IPv4 })),
		required(text("ipv6", parseBytes16, func(b *rules.Binding) *[16]byte { return &b.IPv6 })),
		number("psid", math.MaxUint16, func(b *rules.Binding) *uint16 { return &b.PSID }),
		number("psid_length", 16, func(b *rules.Binding) *uint8 { return &b.PSIDLength }),
		text("br_address", parseBytes16, func(b *rules.Binding) *[16]byte { return &b.BRAddress }),
	},
	complete: func(d *domain, b *rules.Binding, has func(string) bool) string {
		if b.PSIDLength > 0 {
			d.needOffset()
		}
		return missingPSIDKey(b.PSIDLength, has)
	},
}

// missingPSIDKey returns psid or psid_length if only the other is given.
func missingPSIDKey(length uint8, has func(string) bool) string {
	switch {
	case length > 0 && !has("psid"):
		return "psid"
	case length == 0 && has("psid") && !has("psid_length"):
		return "psid_length"
	}
	return ""
}

func parseBytes4(s string) ([4]byte, error) {
	a, err := value.IPv4.Address(s)
	if err != nil {
		return [4]byte{}, err
	}
	return a.As4(), nil
}

// parseBytes16 refuses ::, because a binding stores an absent address as all zeros.
func parseBytes16(s string) ([16]byte, error) {
	a, err := value.IPv6.Address(s)
	if err == nil && a.IsUnspecified() {
		err = errors.New(":: cannot end a tunnel; use a unicast address")
	}
	return a.As16(), err
}
