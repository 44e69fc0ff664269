package main

import "mapbr/packet"

// Where a transport checksum lies, from the start of an IPv4 header without options.
const udpChecksumAt, tcpChecksumAt = packet.IPv4Len + 6, packet.IPv4Len + 16

// ipv6At is where the IPv6 header starts, from the start of the IPv4 header that it replaces.
const ipv6At = packet.IPv4Len - packet.IPv6Len

// translateTo6 emits the kernel that translates packets for MAP-T subscribers to IPv6.
func translateTo6(a *asm) {
	a.forward(forwarding{
		kernel: "translateTo6AVX2", words: "internet", table: "translations", row: "fastTranslation", limit: "largestTo", counter: "To",
	}, func(f *forwarder) {
		f.Comment("ICMP takes more than a new header.")
		f.CMPB(f.header(9), imm8(packet.ProtoICMP))
		f.JEQ(refuse)
		f.requireBlock(f.load32(f.word("remoteBlock", 4)), f.setting("avx2.leastBlock", 1))
		src := f.XMM()
		f.VMOVD(f.header(12), src)
		src = f.embed(src)
		checksumAt, sum := f.findChecksum(f.header(9))

		f.Comment("Plain.adjust: the old addresses leave the checksum, and the new ones join it.")
		f.addUp(sum, f.header(12))
		f.NOTQ(sum)
		f.hop = f.load32(f.word("hop", 4))
		f.putLinkHeader(ipv6At)
		f.VMOVDQU(src, f.header(ipv6At+8))
		f.VMOVDQU(f.ce, f.header(ipv6At+24))
		f.addUp(sum, f.ipv6Addresses()...)
		f.putChecksum(sum, checksumAt)
		f.putIPv6Start()
	})
}

// translateTo4 emits the kernel that translates the packets of MAP-T subscribers to IPv4.
func translateTo4(a *asm) {
	a.forward(forwarding{
		kernel: "translateTo4AVX2", words: "translated", table: "translations", row: "fastTranslation", limit: "largestFrom", counter: "From",
	}, func(f *forwarder) {
		f.Comment("Prefix.Extract. The packet must come from the subscriber, and go to just what Embed makes of the result.")
		dst, block, addresses := f.load16(f.header(ipv6At+24)), f.GP64(), f.GP64()
		f.VPSHUFB(f.setting("avx2.extract", 16), dst, dst)
		f.requireSame(f.ce, f.header(ipv6At+8), f.embed(dst), f.header(ipv6At+24))
		f.VMOVD(dst, addresses.As32())
		f.MOVL(addresses.As32(), block.As32())
		f.BSWAPL(block.As32())
		f.SHRL(imm8(16), block.As32())
		f.requireBlock(block, f.setting("avx2.leastBlock", 1))
		checksumAt, sum := f.findChecksum(f.header(ipv6At + 6))

		src := f.load32(f.query(f.batch, queries, "IPv4", 4).Idx(f.lane, 4))
		f.BSWAPL(src.As32())
		f.SHLQ(imm8(32), addresses)
		f.ORQ(src, addresses)

		f.Comment("Plain.adjust: the old addresses leave the checksum, and the new ones join it.")
		f.addUp(sum, f.ipv6Addresses()...)
		f.NOTQ(sum)
		f.addUp(sum, addresses)
		f.putChecksum(sum, checksumAt)
		f.putIPv4Header(addresses)
		f.chooseHop(addresses)
		f.putLinkHeader(0)
	})
}

// embed is Prefix.Embed.
func (f *forwarder) embed(ipv4 vector) vector {
	ipv6 := f.XMM()
	f.VPSHUFB(f.setting("avx2.embed", 16), ipv4, ipv6)
	f.VPOR(f.setting("avx2.prefix", 16), ipv6, ipv6)
	return ipv6
}

func (f *forwarder) ipv6Addresses() (words []op) {
	for offset := 8; offset < packet.IPv6Len; offset += 8 {
		words = append(words, f.header(ipv6At+offset))
	}
	return words
}

// addUp adds 64-bit words to a one's complement sum.
func (a *asm) addUp(sum gpr, words ...op) {
	a.ADDQ(words[0], sum)
	for _, w := range words[1:] {
		a.ADCQ(w, sum)
	}
	a.ADCQ(imm8(0), sum)
}

// findChecksum returns the offset and the value of the transport checksum, unless it refuses the frame.
func (f *forwarder) findChecksum(protocol mem) (offset, checksum gpr) {
	f.Comment("Refuse a checksum of zero, which in UDP means that there is none to adjust.")
	offset, checksum = f.load32(imm32(udpChecksumAt)), f.load32(imm32(tcpChecksumAt))
	f.CMPB(protocol, imm8(packet.ProtoTCP))
	f.CMOVLEQ(checksum.As32(), offset.As32())
	f.MOVWLZX(f.header(0).Idx(offset, 1), checksum.As32())
	f.TESTL(checksum.As32(), checksum.As32())
	f.JZ(refuse)
	return offset, checksum
}

// fold turns a 64-bit one's complement sum into its checksum, and sets the zero flag by that.
func (a *asm) fold(sum gpr) {
	a.Comment("Fold the sum. A word plus its rotation has the sum of its halves, with the carry, on top.")
	rotated := a.GP64()
	a.RORXQ(imm8(32), sum, rotated)
	a.ADDQ(rotated, sum)
	a.SHRQ(imm8(32), sum)
	a.RORXL(imm8(16), sum.As32(), rotated.As32())
	a.ADDL(rotated.As32(), sum.As32())
	a.NOTL(sum.As32())
	a.SHRL(imm8(16), sum.As32())
}

// putChecksum writes the checksum for a 64-bit one's complement sum.
func (f *forwarder) putChecksum(sum, offset gpr) {
	f.fold(sum)
	f.Comment("UDP sends a checksum of zero as 0xffff.")
	f.JNZ(label("write"))
	f.CMPL(offset.As32(), imm8(udpChecksumAt))
	f.JNE(label("write"))
	f.DECL(sum.As32())
	f.Label("write")
	f.MOVW(sum.As16(), f.header(0).Idx(offset, 1))
}

// putIPv6Start writes the eight bytes before the addresses.
func (f *forwarder) putIPv6Start() {
	first, second := f.GP32(), f.GP32()
	f.Comment("The version and the traffic class are those of a tunnel header, without its flow label.")
	f.MOVL(f.word("start", 8), first)
	f.ANDL(imm32(0xf0ff), first)
	f.MOVL(first, f.header(ipv6At))

	f.Comment("The payload length, the protocol and the lowered TTL follow.")
	f.LEAL(at(f.size).Offset(-packet.IPv4Len), second)
	f.SHLL(imm8(16), second)
	f.MOVW(f.word("third", 4), second.As16())
	f.BSWAPL(second)
	f.MOVL(second, f.header(ipv6At+4))
}

func (f *forwarder) putIPv4Header(addresses gpr) {
	f.Comment("Write the IPv4 header, with its checksum.")
	sum, third := f.load(f.word("start", 8)), f.load32(f.word("third", 4))
	f.MOVQ(sum, f.header(0))
	f.MOVQ(addresses, f.header(12))
	f.addUp(sum, addresses, third)
	f.fold(sum)
	f.SHLL(imm8(16), sum.As32())
	f.ORL(sum.As32(), third.As32())
	f.MOVL(third.As32(), f.header(8))
}

// chooseHop is nextHops.chooseFor. The checking kernel cannot do it, since the IPv4 destination depends on the entry.
func (f *forwarder) chooseHop(addresses gpr) {
	mixer := uint32(packet.FlowMixer)
	f.hop = f.zeroed()
	count := f.field(f.out, "avx2Egress.count", 8)
	f.CMPQ(count, imm8(1))
	f.JEQ(labelOneHop)

	f.Comment("Plain4.FlowLabel, and nextHops.choose")
	hash, protocol := f.hop.As32(), f.GP32()
	f.IMUL3L(imm32(mixer), addresses.As32(), hash)
	f.SHRQ(imm8(32), addresses)
	f.MOVBLZX(f.word("third", 4).Offset(1), protocol)
	for _, word := range []op{addresses.As32(), f.header(packet.IPv4Len), protocol} {
		folded := f.load32(hash).As32()
		f.SHRL(imm8(16), folded)
		f.XORL(word, hash)
		f.XORL(folded, hash)
		f.IMUL3L(imm32(mixer), hash, hash)
	}
	f.SHRL(imm8(32-labelBits), hash) // A label of 0 becomes 1, and both choose the first.
	f.IMULQ(count, f.hop)
	f.SHRL(imm8(labelBits), hash)
	f.SHLL(imm8(tallyShift), hash)
	f.Label(string(labelOneHop))
}
