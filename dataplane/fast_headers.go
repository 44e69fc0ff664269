package dataplane

import (
	"unsafe"

	"mapbr/packet"
)

// This file reads the headers that the fast path takes.

// isWhole reports whether ip is valid TCP, UDP or ping within room bytes, and no fragment.
func isWhole(ip *packet.Plain4, room int) bool {
	size := ip.TotalLen()
	return size <= room && !packet.IPv4(ip[:]).IsFragment() && (ip.HasPorts(size, 0) || isEcho(ip, size)) && ip.ValidChecksum()
}

// shortOptionsLen is the size of the shortest destination options header. Linux and OpenWrt
// put one in every tunnel packet by default, for the encapsulation limit (RFC 2473 4.1.1).
const shortOptionsLen = 8

// tunnelHeaderLen returns how far behind outer an IPv4 packet starts, or 0 if it finds none.
func tunnelHeaderLen(outer *packet.Plain6) int {
	switch options := (*[2]byte)(unsafe.Add(unsafe.Pointer(outer), packet.IPv6Len)); {
	case outer.NextHeader() == packet.ProtoIPv4:
		return packet.IPv6Len
	case outer.NextHeader() == packet.ProtoDestOpts && *options == [2]byte{packet.ProtoIPv4, 0}:
		return packet.IPv6Len + shortOptionsLen
	}
	return 0
}

func isICMP(ip *packet.Plain4) bool { return packet.IPv4(ip[:]).Protocol() == packet.ProtoICMP }

// isEcho reports whether a packet of that size has the whole header of an ICMP echo or its reply.
func isEcho(ip *packet.Plain4, size int) bool {
	kind := packet.ICMP(ip[packet.IPv4Len:]).Type()
	return isICMP(ip) && size >= packet.IPv4Len+packet.ICMPLen && (kind == packet.ICMPEcho || kind == packet.ICMPEchoReply)
}

// srcPort and dstPort take a packet that isWhole. The identifier of a ping stands for both.

func srcPort(ip *packet.Plain4) uint16 {
	if isICMP(ip) {
		return packet.ICMP(ip[packet.IPv4Len:]).ID()
	}
	return ip.SrcPort()
}

func dstPort(ip *packet.Plain4) uint16 {
	if isICMP(ip) {
		return packet.ICMP(ip[packet.IPv4Len:]).ID()
	}
	return ip.DstPort()
}

func flowLabel(ip *packet.Plain4) uint32 {
	if isICMP(ip) {
		return packet.IPv4(ip[:]).FlowLabel()
	}
	return ip.FlowLabel()
}

func isSYN(ip *packet.Plain4) bool {
	return packet.TCP(ip[packet.IPv4Len:]).Flags()&packet.TCPSyn != 0 && packet.IPv4(ip[:]).Protocol() == packet.ProtoTCP
}

// isUnsummed reports whether the packet is UDP without a checksum.
func isUnsummed(ip *packet.Plain4) bool {
	const checksumAt = packet.IPv4Len + 6
	return packet.IPv4(ip[:]).Protocol() == packet.ProtoUDP && ip[checksumAt]|ip[checksumAt+1] == 0
}
