// Package samfile reads the parameters of a SAM zone from a configuration file.
// The relay (the root) and the CE (a branch) have the same keys.
package samfile

import (
	"math"
	"net/netip"
	"slices"
	"strings"

	"mapbr/internal/format/tomlfile"
	"mapbr/internal/format/value"
	"mapbr/internal/softwire/sam"
)

// maxRows bounds each table, since a zone holds every pair of a global prefix and a format.
const maxRows = 256

// Rows holds the TOML tables under "global", "format" and "privacy", so that a
// caller can report an error at the one that gave a parameter.
type Rows map[string][]*tomlfile.Table

// Read reads a zone from t, or reports what is wrong there and returns nil. For each
// global prefix, rootOf returns the root's address and the table that has it as br_address.
func Read(t *tomlfile.Table, firewall bool, rootOf func(global *tomlfile.Table) (netip.Addr, *tomlfile.Table)) (*sam.Zone, Rows) {
	r := reader{rows: Rows{"": {t}}, valid: true}
	p := sam.Params{LocalPrefixes: tomlfile.List(t, "local_prefix", Prefix), Firewall: firewall}
	var rootTables []*tomlfile.Table
	r.each(t, "global", func(row *tomlfile.Table) {
		root, from := rootOf(row)
		p.Globals, rootTables = append(p.Globals, sam.Global{Block: readBlock(row), Root: root}), append(rootTables, from)
	})
	r.each(t, "format", func(row *tomlfile.Table) {
		row.Require("index_bits")
		p.Formats = append(p.Formats, sam.Format{
			Code:       tomlfile.Get(row, "code", "", func(s string) (string, error) { return s, nil }),
			SubnetBits: uint8(row.Int("subnet_bits", 0, 0, 128)),
			IndexBits:  uint8(row.Int("index_bits", 0, 0, 128)),
		})
	})
	r.each(t, "privacy", func(row *tomlfile.Table) {
		m := readMultiplier(row)
		p.Privacy = append(p.Privacy, sam.Privacy{
			Block: readBlock(row), Multiplier: m.Lo, MultiplierHigh: m.Hi, Inherited: row.Bool("inherited", false),
		})
	})
	return r.compile(t, p, rootTables), r.rows
}

type reader struct {
	rows  Rows
	valid bool // every value was read; compiling fallback values would cause further errors
}

func (r *reader) each(t *tomlfile.Table, key string, read func(row *tomlfile.Table)) {
	r.rows[key] = t.Tables(key)
	if len(r.rows[key]) > maxRows {
		t.Errorf(key, "there are more than the limit of %d; remove some", maxRows)
	}
	for _, row := range r.rows[key] {
		read(row)
		r.valid = r.valid && row.Sound("prefix", "psid", "psid_length", "code", "subnet_bits", "index_bits", "multiplier")
	}
}

func (r *reader) compile(t *tomlfile.Table, p sam.Params, rootTables []*tomlfile.Table) *sam.Zone {
	if !r.valid || !t.Sound("local_prefix", "global", "format", "privacy") {
		return nil
	}
	zone, problems := sam.Compile(p)
	for _, problem := range problems {
		r.rows[problem.Table][problem.Index].Errorf(problem.Key, "%s", problem.Message)
	}
	if zone == nil {
		return nil
	}
	for i, option := range p.Privacy {
		warnOfWeakMultiplier(r.rows["privacy"][i], option)
	}
	for i, g := range p.Globals {
		if err := zone.CheckRoot(g.Root); err != nil && rootTables[i].Sound("br_address") {
			rootTables[i].Errorf("br_address", "%v", err)
		}
	}
	if slices.ContainsFunc(rootTables, func(t *tomlfile.Table) bool { return !t.Sound("br_address") }) {
		return nil
	}
	return zone
}

func readBlock(t *tomlfile.Table) sam.Block {
	t.Require("prefix")
	b := sam.Block{
		IP:         tomlfile.Get(t, "prefix", netip.Prefix{}, Prefix),
		PSID:       uint16(t.Int("psid", 0, 0, math.MaxUint16)),
		PSIDLength: uint8(t.Int("psid_length", 0, 0, math.MaxUint8)),
	}
	if b.PSIDLength > 0 {
		t.Require("psid")
	} else if t.Has("psid") {
		t.Require("psid_length")
	}
	return b
}

// Address parses an address of either IP version.
func Address(s string) (netip.Addr, error) { return versionOf(s).Address(s) }

// Prefix parses a prefix of either IP version.
func Prefix(s string) (netip.Prefix, error) { return versionOf(s).Prefix(s) }

func versionOf(s string) value.Version {
	if strings.Contains(s, ":") {
		return value.IPv6
	}
	return value.IPv4
}
