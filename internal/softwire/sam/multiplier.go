package sam

import (
	"crypto/rand"

	"mapbr/addr"
)

// factor returns the multiplier as one number of 128 bits.
func (p Privacy) factor() addr.V6 { return addr.V6{Hi: p.MultiplierHigh, Lo: p.Multiplier} }

// Mixing describes how well a multiplier hides the field behind its privacy prefix.
type Mixing struct {
	Width    int  // of the field: the rest of the address, and the scrambled bits of the port
	Unmixed  int  // how many of those bits stay the same from one connection of a host to the next
	Identity bool // the hidden form equals the clear one
	// Subnets is how many /64s a host appears in, if they are so few that they identify it. Otherwise it is 0.
	Subnets int
}

// MixingOf rates the multiplier of a valid option.
func MixingOf(option Privacy) Mixing {
	p := option.Prefix()
	return mixing(option.factor(), p.addrBits()+privatePortBits-p.length)
}

// mixing counts the bits of a product that the port does not reach. Only the port differs
// between a host's connections, and it is the lowest 13 bits of the field. So it adds less than
// one half to a bit of the product if that bit of the multiplier and the 13 below it are zeros,
// and likewise subtracts if they are ones.
func mixing(multiplier addr.V6, width int) Mixing {
	m := Mixing{Width: width, Identity: multiplier.AndNot(addr.Mask(128-width)) == addr.V6{Lo: 1}}
	const window = privatePortBits + 1
	for low := 0; low+window <= width; low++ {
		if bits := multiplier.Right(low).Lo & (1<<window - 1); bits == 0 || bits == 1<<window-1 {
			m.Unmixed++
		}
	}
	m.Subnets = fewSubnets(multiplier, width)
	return m
}

// fewSubnets counts the /64s that the ports spread a host over, or returns 0 if they are enough.
// A pattern such as 0x5555… is close to a third of 2^width, so it changes every bit, and yet
// its multiples fall in three places only.
func fewSubnets(multiplier addr.V6, width int) int {
	const belowSubnet = 64 + privatePortBits
	subnetBits := width - belowSubnet
	if subnetBits <= 0 {
		return 0
	}
	enough := 1 << min(subnetBits-1, 8)
	seen := map[uint64]bool{}
	for port := range uint64(1 << privatePortBits) {
		seen[multiply(multiplier, addr.V6{Lo: port}).Right(belowSubnet).Lo&(1<<subnetBits-1)] = true
		if len(seen) >= enough {
			return 0
		}
	}
	return len(seen)
}

// NewMultiplier returns a random multiplier that mixes every bit, behind any privacy prefix.
func NewMultiplier() addr.V6 {
	for {
		var random [16]byte
		rand.Read(random[:])
		m := addr.Read6(random[:])
		m.Lo |= 0b11 // It must be odd, and must not be 1 even in a field of two bits.
		if suitsEveryField(m) {
			return m
		}
	}
}

func suitsEveryField(multiplier addr.V6) bool {
	for width := 2; width <= 128; width++ {
		if mixing(multiplier, width) != (Mixing{Width: width}) {
			return false
		}
	}
	return true
}
