// Package offload does for a TUN device what a NIC does with TCP: it cuts large packets into
// segments (TSO), joins segments into large packets (GRO), and completes checksums. The
// kernel then routes and translates up to 64 KiB at a time.
package offload

import (
	"encoding/binary"

	"golang.org/x/sys/unix"

	"mapbr/packet"
)

var be = binary.BigEndian

// A Header is Linux's struct virtio_net_hdr, which precedes each packet. The zero value
// describes a packet that is ready for the wire.
type Header struct {
	Flags, GSOType                uint8
	HeaderLen, SegmentSize        uint16
	ChecksumStart, ChecksumOffset uint16
}

// HeaderSize is the size of a Header before a packet.
const HeaderSize = 10

// ReadHeader returns the header at the start of a frame.
func ReadHeader(frame []byte) Header {
	field := func(at int) uint16 { return binary.NativeEndian.Uint16(frame[at:]) }
	return Header{frame[0], frame[1], field(2), field(4), field(6), field(8)}
}

func (h *Header) put(frame []byte) {
	frame[0], frame[1] = h.Flags, h.GSOType
	for i, v := range [...]uint16{h.HeaderLen, h.SegmentSize, h.ChecksumStart, h.ChecksumOffset} {
		binary.NativeEndian.PutUint16(frame[2+2*i:], v)
	}
}

// The offsets of fields in a TCP header.
const (
	tcpSequence = 4
	tcpAck      = 8
	tcpLength   = 12
	tcpFlags    = 13
	tcpWindow   = 14
	tcpChecksum = 16
	tcpUrgent   = 18
)

// TCP flags.
const (
	tcpFin  = 0x01
	tcpPush = 0x08
)

// IsSegmented reports whether the packet stands for several.
func (h *Header) IsSegmented() bool { return h.GSOType != unix.VIRTIO_NET_HDR_GSO_NONE }

// CompleteChecksum finishes a checksum that the kernel has left to the device. It reports
// false if the checksum lies outside the packet.
func (h *Header) CompleteChecksum(p []byte) bool {
	if h.Flags&unix.VIRTIO_NET_HDR_F_NEEDS_CSUM == 0 {
		return true
	}
	field := int(h.ChecksumStart) + int(h.ChecksumOffset)
	if field+2 > len(p) {
		return false
	}
	checksum := packet.Sum(0).AddBytes(p[h.ChecksumStart:]).Checksum() // the field holds the pseudo-header's sum
	if checksum == 0 && h.ChecksumOffset != tcpChecksum {
		checksum = 0xffff // in UDP, zero means none
	}
	be.PutUint16(p[field:], checksum)
	return true
}

func is4(p []byte) bool { return p[0]>>4 == 4 }

func tcpHeaderLen(tcp []byte) int { return int(tcp[tcpLength]>>4) * 4 }

// pseudoHeader sums the pseudo-header of a TCP segment of the given length in p.
func pseudoHeader(p []byte, length int) packet.Sum {
	if ip := packet.IPv4(p); is4(p) {
		return packet.Pseudo4(ip.Src(), ip.Dst(), packet.ProtoTCP, length)
	}
	return packet.Pseudo6(packet.IPv6(p).Src(), packet.IPv6(p).Dst(), packet.ProtoTCP, length)
}

// setLength makes the IP header state the length of p.
func setLength(p []byte) {
	if is4(p) {
		packet.IPv4(p).SetTotalLen(len(p))
	} else {
		packet.IPv6(p).SetPayloadLen(len(p) - packet.IPv6Len)
	}
}
