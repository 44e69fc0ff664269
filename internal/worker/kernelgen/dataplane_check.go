package main

import (
	"mapbr/internal/softwire/xlat"
	"mapbr/packet"
)

// The kernels in this file are the first pass of the fast path, one for each class. They check
// the headers of eight frames at a step. They also prepare the lookup, and the header words
// that the last pass will write.

// checkInternet emits the kernel for IPv4 from the Internet.
func checkInternet(a *asm) {
	a.check("checkInternetAVX2", "internet", func(c *checker) { c.checkToSubscriber(queries) })
}

// checkHairpin emits the kernel for IPv4 in IPv6 that goes on to a subscriber.
func checkHairpin(a *asm) {
	a.check("checkHairpinAVX2", "hairpin", func(c *checker) {
		c.checkIPv6()
		c.enterTunnel()
		c.checkToSubscriber(hairpinQueries)
	})
}

func (c *checker) checkToSubscriber(to queryField) {
	c.checkIPv4()
	valid := c.checkTransport(packet.IPv4Len, c.third)
	c.storeIPv4Words(c.src, 0)
	label := c.flowLabel()
	c.storeHop(label)
	c.storeTunnelStart(label)
	c.storeQuery(to, valid, c.bytes(c.dst, 0, 1, 2, 3), c.bytes(c.ports, 2, 3))
}

// checkTunnel emits the kernel for IPv4 in IPv6.
func checkTunnel(a *asm) {
	a.check("checkTunnelAVX2", "tunnel", func(c *checker) {
		c.checkIPv6()
		c.enterTunnel()
		c.checkIPv4()
		valid := c.checkTransport(packet.IPv4Len, c.third)
		c.storeIPv4Words(c.dst, 2)
		c.storeQuery(queries, valid, c.bytes(c.src, 0, 1, 2, 3), c.bytes(c.ports, 0, 1))

		c.Comment("Only a choice among next hops needs the flow label.")
		label := c.zeroVector()
		c.CMPL(c.setting("hops"), imm8(1))
		c.JLS(labelOneHop)
		c.VMOVDQA(c.flowLabel(), label)
		c.Label(string(labelOneHop))
		c.storeHop(label)
	})
}

const labelOneHop = label("oneHop")

// checkTranslated emits the kernel for TCP and UDP over IPv6, as MAP-T subscribers send them.
func checkTranslated(a *asm) {
	a.check("checkTranslatedAVX2", "translated", func(c *checker) {
		c.checkIPv6()
		c.size, c.isEcho = c.add(c.room, c.splat(packet.IPv4Len)), c.zeroVector()
		third := c.bytes(c.second, 2, 3) // the hop limit and the next header, where IPv4 has them
		valid := c.checkTransport(packet.IPv6Len, third)
		c.storeWords("size", c.size)
		c.storeWords("third", c.sub(third, c.splat(1)))
		c.storeIPv4Start()

		c.Comment("claimedSource")
		high, low, _, _ := c.gather4(at(c.ipAt).Offset(16), c.starts)
		high, low = c.bytes(high, 0, 1, 2, 3), c.bytes(low, 0, 1, 2, 3)
		rfc7597, draft03 := c.or(c.shiftLeft(high, 16), c.shiftRight(low, 16)), c.or(c.shiftLeft(high, 8), c.shiftRight(low, 24))
		address := c.choose(c.equal(c.shiftRight(high, 16), c.splat(0)), rfc7597, draft03)
		c.storeQuery(queries, valid, address, c.bytes(c.gather(at(c.ipAt).Offset(packet.IPv6Len), c.starts, 1), 0, 1))
	})
}

// A checker holds the registers of a checking kernel.
type checker struct {
	*asm
	words           string // the field of batch that the kernel fills
	batch, in, step gpr
	starts          offsets // the address of each frame, plus the size of its tunnel's options
	ipAt            gpr     // the offset of the IP header from those

	first, second, third vector // the first words of the IP header: outer, then inner
	src, dst, ports      vector // the words that follow those in IPv4
	size, protocol       vector // of the IPv4 packet
	isEcho               vector // the mask of ICMP echoes and replies
	room                 vector // from the header to be checked next, to the end of what holds it
	faults               vector // not zero in a lane that has failed a check
}

// check emits a kernel. Its body starts behind the Ethernet header.
func (a *asm) check(kernel, words string, body func(c *checker)) {
	a.kernel(kernel)
	c := &checker{asm: a, words: words, batch: a.load(a.arg("b")), in: a.load(a.arg("in"))}
	frames := a.load(a.arg("frames"))
	a.MOVQ(imm32(0), a.result("valid"))
	a.MOVQ(imm32(0), a.result("plain"))
	a.eachStep(func(step gpr) {
		c.step = step
		c.findFrames(frames)
		c.checkEthernet()
		body(c)
	})
	a.leave()
}

func (c *checker) requireZero(x vector)                { c.VPOR(x, c.faults, c.faults) }
func (c *checker) requireEqual(x vector, want op)      { c.requireZero(c.xor(x, want)) }
func (c *checker) requireBits(x vector, mask, want op) { c.requireEqual(c.and(x, mask), want) }
func (c *checker) requireClear(x vector, mask uint32)  { c.requireZero(c.and(x, c.splat(mask))) }
func (c *checker) requireAtMost(x vector, most op)     { c.requireZero(c.greater(x, most)) }

// setting returns a vector of the avx2Ingress.
func (c *checker) setting(name string) mem { return c.field(c.in, "avx2Ingress."+name, 32) }

// storeWords stores the step's part of one of the headerWords.
func (c *checker) storeWords(name string, v vector) {
	c.VMOVDQU(v, c.element(c.batch, "batch."+c.words+"."+name, 4, c.step))
}

func (c *checker) findFrames(frames gpr) {
	c.Comment("Find the start and the length of each frame.")
	lengths := c.XMM()
	c.VPXOR(lengths, lengths, lengths)
	c.starts = c.eachLane(func(lane int, start gpr) {
		frame := c.load(at(frames).Idx(c.step, 8).Offset(8 * lane))
		c.VPINSRW(imm8(lane), c.field(frame, "asmFrame.length", 2), lengths, lengths)
		c.MOVWLZX(c.field(frame, "asmFrame.start", 2), start.As32())
		c.ADDQ(c.field(frame, "asmFrame.mem", 8), start)
	})
	c.room = c.sub(c.widen(lengths), c.setting("linkLens"))
}

// checkEthernet also loads the first words of the IP header.
func (c *checker) checkEthernet() {
	c.Comment("LinkPattern.Matches, except for the IP version.")
	macStart, macEnd, _, tag := c.gather4(at(c.zeroed()), c.starts)
	c.faults = c.xor(macStart, c.setting("macStart"))
	c.requireBits(macEnd, c.splat(0xffff), c.setting("macEnd"))
	c.requireBits(tag, c.setting("tagMask"), c.setting("tag"))

	var beforeIP vector
	c.ipAt = c.load(c.field(c.in, "avx2Ingress.linkLen", 8))
	beforeIP, c.first, c.second, c.third = c.gather4(at(c.ipAt).Offset(-4), c.starts)
	c.requireEqual(c.shiftRight(beforeIP, 16), c.setting("etherType"))
}

// checkIPv6 leaves the payload length in c.room.
func (c *checker) checkIPv6() {
	c.Comment("The header is IPv6, and the packet fits in the frame.")
	c.requireBits(c.first, c.splat(0xf0), c.splat(6<<4))
	payloadLength := c.bytes(c.second, 0, 1)
	c.requireAtMost(payloadLength, c.sub(c.room, c.splat(packet.IPv6Len)))
	c.room = payloadLength
}

// enterTunnel replaces the words of the IPv6 header with those of the IPv4 header behind it.
func (c *checker) enterTunnel() {
	const nextHeaderAt, done = 6, label("noOptions")
	optionsLen := c.value("shortOptionsLen")

	c.Comment("tunnelHeaderLen. Most steps have options in many frames or in none, so the branch is predictable.")
	next := c.bytes(c.second, 2)
	hasOptions := c.equal(next, c.splat(packet.ProtoDestOpts))
	options := c.and(hasOptions, c.splat(optionsLen))
	c.storeWords("options", options)
	c.VPTEST(hasOptions, hasOptions)
	c.JZ(done)
	nextAndLength := c.and(c.gather(at(c.ipAt).Offset(packet.IPv6Len), c.starts, 1), c.splat(0xffff))
	c.VPBLENDVB(hasOptions, nextAndLength, next, next)
	c.VPSUBD(options, c.room, c.room)
	for _, start := range c.starts {
		moved := c.GP64()
		c.LEAQ(at(start).Offset(int(optionsLen)), moved)
		c.CMPB(at(c.ipAt).Offset(nextHeaderAt).Idx(start, 1), imm8(packet.ProtoDestOpts))
		c.CMOVQEQ(moved, start)
	}
	c.Label(string(done))
	c.requireEqual(next, c.splat(packet.ProtoIPv4))

	outerECN := c.shiftRight(c.first, 4) // It is now in bits 8 and 9, as in IPv4.
	c.ADDQ(imm8(packet.IPv6Len), c.ipAt)
	c.first, c.second, c.third, _ = c.gather4(at(c.ipAt), c.starts)

	c.Comment("Plain6.KeepsECN: an outer ECT(1) or CE must be what the inner header has already.")
	ect1OrCE := c.topBit(c.shiftLeft(outerECN, 31-8))
	c.requireClear(c.and(c.xor(outerECN, c.first), ect1OrCE), packet.ECNMask<<8)
}

func (c *checker) checkIPv4() {
	c.Comment("The header is IPv4 without options. The packet fits in what holds it, and is no fragment.")
	var idAndSequence vector
	c.src, c.dst, c.ports, idAndSequence = c.gather4(at(c.ipAt).Offset(12), c.starts)
	c.requireBits(c.first, c.splat(0xff), c.splat(4<<4|packet.IPv4Len/4))
	c.size = c.bytes(c.first, 2, 3)
	c.requireAtMost(c.size, c.room)
	c.requireClear(c.second, 0xff3f<<16)

	c.Comment("isEcho, and ports: the identifier stands for both. The two types differ in one bit.")
	isICMP := c.equal(c.bytes(c.third, 1), c.splat(packet.ProtoICMP))
	c.isEcho = c.and(isICMP, c.equal(c.and(c.ports, c.splat(0xff&^packet.ICMPEcho)), c.splat(packet.ICMPEchoReply)))
	c.ports = c.choose(c.isEcho, c.bytes(idAndSequence, 1, 0, 1, 0), c.ports)

	c.Comment("Plain4.ValidChecksum: the header's ten 16-bit halves sum to 0xffff, with the carry added back.")
	// Summing whole words saves masking each. The high halves are summed apart, so they
	// can then be moved from the top of that sum to its bottom.
	whole, highs := c.first, c.shiftRight(c.first, 16)
	for _, word := range []vector{c.second, c.third, c.src, c.dst} {
		whole, highs = c.add(whole, word), c.add(highs, c.shiftRight(word, 16))
	}
	sum := c.sub(c.add(whole, highs), c.shiftLeft(highs, 16))
	carry := c.shiftRight(sum, 16)
	c.requireEqual(c.add(c.and(sum, c.splat(0xffff)), carry), c.splat(0xffff))
}

// checkTransport ends the checks, adds to both results, and returns the mask of the valid frames.
// The transport header is at an offset from the IP header. third starts with the TTL and the protocol.
func (c *checker) checkTransport(offset int, third vector) (valid vector) {
	const tcpFlagsAt, done = 13, label("noFlags")

	c.Comment("Plain4.HasPorts")
	c.protocol = c.bytes(third, 1)
	isTCP := c.equal(c.protocol, c.splat(packet.ProtoTCP))
	wholeTCP := c.and(isTCP, c.greater(c.size, c.splat(packet.IPv4Len+packet.TCPLen-1)))
	udpOrEcho := c.or(c.equal(c.protocol, c.splat(packet.ProtoUDP)), c.isEcho) // Their headers have the same size.
	wholeOther := c.and(udpOrEcho, c.greater(c.size, c.splat(packet.IPv4Len+packet.UDPLen-1)))
	valid = c.and(c.or(wholeTCP, wholeOther), c.equal(c.faults, c.splat(0)))
	c.addToSet(c.result("valid"), c.step, valid)

	c.Comment("A plain frame has a TTL above 1. TCP's flags are read only if some are for the Go code.")
	plain := c.unless(c.equal(c.and(third, c.splat(0xfe)), c.splat(0)), valid)
	c.CMPB(c.arg("slowFlags"), imm8(0))
	c.JEQ(done)
	flags := c.and(c.gather(at(c.ipAt).Offset(offset+tcpFlagsAt), c.starts, 1), c.apply(c.VPBROADCASTB, c.arg("slowFlags")))
	c.VPAND(c.equal(c.and(c.and(flags, isTCP), c.splat(0xff)), c.splat(0)), plain, plain)
	c.Label(string(done))
	c.addToSet(c.result("plain"), c.step, plain)
	return valid
}

// storeIPv4Words takes the packet's address on the Internet, and the offset of its port there.
func (c *checker) storeIPv4Words(remote vector, portAt uint32) {
	c.Comment("Plain4.DecrementTTL: the TTL loses one, and the checksum gains one, or two if it wraps.")
	wraps := c.greater(c.shiftRight(c.third, 16), c.splat(0xfffd))
	c.storeWords("third", c.add(c.sub(c.third, c.shiftLeft(wraps, 16)), c.splat(1<<16-1))) // A set mask is -1.
	c.storeWords("size", c.size)
	c.storeWords("remoteBlock", c.bytes(remote, 0, 1))

	c.Comment("setFarEnd")
	c.storeFar("Remote", c.bytes(remote, 0, 1, 2, 3))
	c.storeFar("Transport", c.or(c.bytes(c.ports, portAt, portAt+1, zeroByte, zeroByte), c.protocol))
}

// storeFar stores the step's part of an array of the acl.Batch.
func (c *checker) storeFar(name string, v vector) {
	array := c.element(c.batch, "asmFar."+name, 4, c.step)
	array.Symbol.Name += "+" + c.find("batch."+c.words+".far").symbol
	c.VMOVDQU(v, array)
}

func (c *checker) flowLabel() vector {
	c.Comment("flowLabel")
	mixer := c.splat(packet.FlowMixer)
	hash := c.mul(c.src, mixer)
	for _, word := range []vector{c.dst, c.unless(c.isEcho, c.ports), c.protocol} {
		folded := c.shiftRight(hash, 16)
		hash = c.mul(c.xor(c.xor(hash, word), folded), mixer)
	}
	return c.apply(c.VPMAXUD, c.splat(1), c.shiftRight(hash, 32-labelBits))
}

const labelBits = 20

func (c *checker) storeHop(label vector) {
	c.Comment("nextHops.choose")
	c.storeWords("hop", c.shiftLeft(c.shiftRight(c.mul(label, c.setting("hops")), labelBits), tallyShift))
}

// storeTunnelStart stores the first eight bytes of each packet's tunnel header.
func (c *checker) storeTunnelStart(label vector) {
	c.Comment("Plain6.PutTunnel")
	classAndLabel := c.or(label, c.shiftLeft(c.bytes(c.first, 1), labelBits))
	c.storeStart(
		c.or(c.bytes(classAndLabel, 0, 1, 2, 3), c.splat(6<<4)),
		c.or(c.shiftRight(c.first, 16), c.splat(packet.ProtoIPv4<<16|packet.DefaultTTL<<24)),
	)
}

// storeIPv4Start stores the first eight bytes of the IPv4 header that each packet will get.
func (c *checker) storeIPv4Start() {
	const dontFragment = 0x40 << 16
	c.Comment("Plain.ForwardAs4, with an ID of zero")
	class := c.and(c.shiftLeft(c.bytes(c.first, 0, 1), 4), c.splat(0xff00))
	c.storeStart(
		c.or(c.or(class, c.bytes(c.size, 0, 1, 2, 3)), c.splat(4<<4|packet.IPv4Len/4)),
		c.and(c.greater(c.size, c.splat(xlat.MaxFragmentable)), c.splat(dontFragment)),
	)
}

func (c *checker) storeStart(first, second vector) {
	headers, lanes0123, lanes4567 := c.interleave(first, second), c.YMM(), c.YMM()
	c.VINSERTI128(imm8(1), headers[1].AsX(), headers[0], lanes0123)
	c.VPERM2I128(imm8(0x31), headers[1], headers[0], lanes4567)
	start := c.element(c.batch, "batch."+c.words+".start", 8, c.step)
	c.VMOVDQU(lanes0123, start)
	c.VMOVDQU(lanes4567, start.Offset(32))
}

// storeQuery stores the subscriber's address and port.
func (c *checker) storeQuery(to queryField, valid, address, port vector) {
	c.Comment("Lanes that failed keep their query, which may be that of another class.")
	addresses, ports := c.query(c.batch, to, "IPv4", 4).Idx(c.step, 4), c.query(c.batch, to, "Port", 2).Idx(c.step, 2)
	c.VMOVDQU(c.choose(valid, address, c.loadVector(addresses)), addresses)

	port, packed := c.choose(valid, port, c.widen(ports)), c.XMM()
	c.VEXTRACTI128(imm8(1), port, packed)
	c.VPACKUSDW(packed, port.AsX(), packed)
	c.VMOVDQU(packed, ports)
}

// A queryField is a rules.Batch within a batch.
type queryField string

const queries, hairpinQueries queryField = "batch.queries", "batch.hairpinQueries"

// query returns one of the arrays of a rules.Batch.
func (a *asm) query(batch gpr, of queryField, name string, size int64) mem {
	array := a.array(batch, "asmBatch."+name, size)
	array.Symbol.Name += "+" + a.find(string(of)).symbol
	return array
}
