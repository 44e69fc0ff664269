package samfile

import (
	"errors"
	"fmt"
	"math"
	"math/big"
	"strings"

	"mapbr/addr"
	"mapbr/internal/format/tomlfile"
	"mapbr/internal/softwire/sam"
)

const makeMultiplier = `"brctl sam multiplier" makes a good one`

// readMultiplier reads a number, or a string for what is wider than TOML's 63 bits.
func readMultiplier(row *tomlfile.Table) addr.V6 {
	const key = "multiplier"
	row.Require(key)
	if row.IsInt(key) {
		return addr.V6{Lo: uint64(row.Int(key, 1, 0, math.MaxInt64))}
	}
	return tomlfile.Get(row, key, addr.V6{Lo: 1}, parseMultiplier)
}

// parseMultiplier keeps the text out of its errors, because they are logged and it is a secret.
func parseMultiplier(s string) (addr.V6, error) {
	const maxLength = 256 // Parsing a decimal takes quadratic time.
	digits, base := strings.ReplaceAll(s, "_", ""), 10
	if hex, found := strings.CutPrefix(strings.ToLower(digits), "0x"); found {
		digits, base = hex, 16
	}
	switch n, ok := new(big.Int).SetString(digits[:min(len(digits), maxLength)], base); {
	case !ok || n.Sign() < 0:
		return addr.V6{}, errors.New("needs decimal digits, or 0x and hex digits; " + makeMultiplier)
	case n.BitLen() > 128 || len(digits) > maxLength:
		return addr.V6{}, errors.New("has more than 128 bits, which no field has; " + makeMultiplier)
	default:
		return addr.Read6(n.FillBytes(make([]byte, 16))), nil
	}
}

// FormatMultiplier returns a multiplier as the string in a file has it.
func FormatMultiplier(m addr.V6) string { return fmt.Sprintf("0x%016x%016x", m.Hi, m.Lo) }

// warnOfWeakMultiplier warns if the option does not hide which host made a connection.
func warnOfWeakMultiplier(row *tomlfile.Table, option sam.Privacy) {
	switch m := sam.MixingOf(option); {
	case m.Width == 1:
		row.Warnf("psid_length", "leaves one bit behind %v, and no multiplier changes that; use a shorter prefix", option.Prefix())
	case m.Identity:
		row.Warnf("multiplier", "hides nothing, because it is 1 in the %d bits behind %v; %s", m.Width, option.Prefix(), makeMultiplier)
	case m.Unmixed > 0:
		row.Warnf("multiplier", "leaves %d of the %d bits behind %v unmixed, so they stay the same in all of a host's connections; %s",
			m.Unmixed, m.Width, option.Prefix(), makeMultiplier)
	case m.Subnets > 0:
		row.Warnf("multiplier", "spreads a host over only %d of the /64s in %v, so they identify it; %s", m.Subnets, option.Prefix(), makeMultiplier)
	}
}
