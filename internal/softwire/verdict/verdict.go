// Package verdict names what can become of a frame. The pipeline and the modes
// return these codes, and dataplane.Verdict shows them to other programs.
package verdict

import (
	"mapbr/packet"
	"mapbr/rules"
)

// A Code is a verdict, or one of Held and Pass.
type Code uint8

const (
	// Held is no verdict yet. The frame is a fragment, and waits for the rest of its datagram.
	Held Code = 0
	// Pass is no verdict either. A step returns it to let the packet go on.
	Pass Code = 255
)

// The verdicts. Table says what each means.
const (
	Encapsulated Code = iota + 1
	Decapsulated
	TranslatedToIPv6
	TranslatedToIPv4
	Hairpinned
	ICMPRelayed
	Reassembled
	ToHost

	DropOversizeFrame
	DropWrongMAC
	DropWrongVLAN
	DropNotServed
	DropTruncated
	DropMalformed
	DropBadChecksum
	DropBadAddress

	DropNoRule
	DropUnownedPort
	DropNoPort
	DropQuoteMismatch
	DropSourceIsSubscriber
	DropTunnelLoop

	DropNotForRelay
	DropNotTunnel
	DropWrongBR
	DropSpoofedAddress
	DropSpoofedPort
	DropWrongInterfaceID
	DropECN

	DropUntranslatable
	DropSourceRouted
	DropUDPWithoutChecksum
	DropZeroChecksum
	DropPrivateAddress

	DropNoBranch
	DropFirewallPort
	DropFirewallSyn
	DropFirewallUnreadable

	DropFiltered
	DropRateLimited
	DropTTLExpired
	DropTooBig
	DropForeignError
	DropErrorNotRelayed
	DropErrorRateLimited

	DropFragmentDuplicate
	DropFragmentOverlap
	DropFragmentMalformed
	DropFragmentTimeout
	DropFragmentEvicted
	DropFragmentRingFull

	DropOtherTarget
	DropHostForbidden
	DropHostRateLimited
	DropHostQueueFull

	DropNoExit
	DropNoMbuf
	DropTxFull

	// End is one more than the last verdict.
	End
)

// OfFault returns the verdict of a packet that could not be parsed.
func OfFault(f packet.Fault) Code {
	return [...]Code{packet.Truncated: DropTruncated, packet.Malformed: DropMalformed, packet.BadChecksum: DropBadChecksum}[f]
}

// OfPorts returns the verdict of a packet that needs ports, and has none.
func OfPorts(s packet.PortState) Code {
	return [...]Code{packet.NoPorts: DropNoPort, packet.PortsTruncated: DropTruncated, packet.QuoteMismatch: DropQuoteMismatch}[s]
}

// OfMismatch returns the verdict of a packet that failed the source check.
func OfMismatch(m rules.Mismatch) Code {
	return ofMismatch[m]
}

var ofMismatch = [...]Code{rules.WrongAddress: DropSpoofedAddress, rules.WrongPort: DropSpoofedPort, rules.WrongLayout: DropWrongInterfaceID}

// IsDrop reports whether the frame was discarded.
func (c Code) IsDrop() bool { return DropOversizeFrame <= c && c < End }

// IsSpoofed reports whether OfMismatch can return c.
func (c Code) IsSpoofed() bool {
	return c == DropSpoofedAddress || c == DropSpoofedPort || c == DropWrongInterfaceID
}
