package packet

import "encoding/binary"

var (
	be = binary.BigEndian
	le = binary.LittleEndian
)

// Header sizes and EtherTypes.
const (
	EthernetLen = 14
	VLANTagLen  = 4

	EtherIPv4 = 0x0800
	EtherARP  = 0x0806
	EtherVLAN = 0x8100
	EtherIPv6 = 0x86dd
)

// A MAC is an Ethernet address.
type MAC [6]byte

// IsGroup reports whether the address is multicast or broadcast.
func (m MAC) IsGroup() bool { return m[0]&1 != 0 }

// Ethernet is an Ethernet header with at most one 802.1Q tag.
type Ethernet struct {
	Dst, Src MAC
	VLAN     uint16 // 0 if there is no tag, or one that only sets a priority
	Type     uint16
}

// ParseEthernet reads the header of frame, and returns its length too.
func ParseEthernet(frame []byte) (Ethernet, int, Fault) {
	etherType, vlan, size, fault := ParseEtherType(frame)
	if fault != OK {
		return Ethernet{}, 0, fault
	}
	return Ethernet{Dst: MAC(frame), Src: MAC(frame[6:]), VLAN: vlan, Type: etherType}, size, OK
}

// ParseEtherType is ParseEthernet without the addresses, which are slow to copy.
func ParseEtherType(frame []byte) (etherType, vlan uint16, size int, fault Fault) {
	switch {
	case len(frame) < EthernetLen:
	case be.Uint16(frame[12:]) != EtherVLAN:
		return be.Uint16(frame[12:]), 0, EthernetLen, OK
	case len(frame) >= EthernetLen+VLANTagLen:
		return be.Uint16(frame[16:]), be.Uint16(frame[14:]) & 0xfff, EthernetLen + VLANTagLen, OK
	}
	return 0, 0, 0, Truncated
}

// Len returns the size of the header when written.
func (e *Ethernet) Len() int {
	if e.VLAN == 0 {
		return EthernetLen
	}
	return EthernetLen + VLANTagLen
}

// Put writes the header to the start of frame.
func (e *Ethernet) Put(frame []byte) {
	copy(frame, e.Dst[:])
	copy(frame[6:], e.Src[:])
	if e.VLAN != 0 {
		be.PutUint16(frame[12:], EtherVLAN)
		be.PutUint16(frame[14:], e.VLAN)
	}
	be.PutUint16(frame[e.Len()-2:], e.Type)
}
