package main

import "mapbr/packet"

// The kernels in this file are the last pass of the fast path. They take one frame at
// a time, because what is left to do is mostly to copy.
//
// An IP header starts two bytes past a multiple of four. On AMD, a store that starts
// there too takes five cycles if it crosses a 32-byte boundary. So long stores start
// two bytes off the fields.

// A next hop is known by its offset in batch.sent, which hopScale turns into that in avx2Egress.hops.
const (
	tallyShift = 3
	hopScale   = 4
)

// A forwarding describes one of the kernels.
type forwarding struct {
	kernel  string
	words   string // the field of batch that has its headerWords
	table   string // the field of avx2Tables that has a row for each entry
	row     string // the type of those rows
	limit   string // the field of a row with the largest IPv4 packet that the kernel may take
	counter string // "To" or "From", which starts the names of two fields of Traffic
}

// A forwarder holds the registers of a forwarding kernel.
type forwarder struct {
	*asm
	forwarding

	// These are the same for all frames.
	batch, out, rows         gpr
	frames, blocks, counters mem    // on the stack, for lack of registers
	swapHalves               vector // turns an addr.V6 into network byte order

	// These belong to the current frame.
	queries     queryField // that has its subscriber
	lane, frame gpr
	ip, size    gpr    // the address and the size of its IPv4 packet
	rowOffset   gpr    // of its entry in rows
	hop         gpr    // its next hop
	options     gpr    // the size of its tunnel's options, or nil
	ce          vector // the subscriber's IPv6 address
}

// forward emits a kernel. Its rewrite may jump to refuse until it first writes to the frame.
func (a *asm) forward(spec forwarding, rewrite func(f *forwarder)) {
	a.kernel(spec.kernel)
	f := &forwarder{asm: a, forwarding: spec, queries: queries}
	f.prepare()
	a.eachInSet(a.result("done"), func(lane gpr) {
		f.lane = lane
		f.admit()
		rewrite(f)
		f.finish()
	}, a.leave)
}

func (f *forwarder) prepare() {
	f.requireSize("hopTally", f.find("hopTally").typ, 1<<tallyShift)
	f.requireSize("avx2Hop", f.find("avx2Hop").typ, hopScale<<tallyShift)
	f.batch, f.out, f.frames = f.load(f.arg("b")), f.load(f.arg("out")), f.arg("frames")
	tables := f.load(f.arg("tables"))
	table := func(name string) gpr { return f.load(f.field(tables, "avx2Tables."+name, 8)) }
	f.rows, f.blocks, f.counters = table(f.table), f.AllocLocal(8), f.AllocLocal(8)
	f.MOVQ(table("blocks"), f.blocks)
	f.MOVQ(table("counters"), f.counters)
	f.swapHalves = f.load16(f.data("swap_halves", 0x0001020304050607, 0x08090a0b0c0d0e0f))
}

func (a *asm) load16(from mem) vector {
	v := a.XMM()
	a.VMOVDQU(from, v)
	return v
}

// load32 returns a new register with a 32-bit value.
func (a *asm) load32(from op) gpr {
	r := a.GP64()
	a.MOVL(from, r.As32())
	return r
}

// setting returns a field of the entry's row.
func (f *forwarder) setting(path string, size int64) mem {
	return f.field(f.rows, f.row+"."+path, size).Idx(f.rowOffset, 1)
}

// word returns one of the words that the checking kernel stored for the frame.
func (f *forwarder) word(name string, size uint8) mem {
	return f.element(f.batch, "batch."+f.words+"."+name, size, f.lane)
}

// ofHop moves a field of an avx2Hop at f.out to the frame's next hop.
func (f *forwarder) ofHop(field mem) mem {
	field.Symbol.Name += "+" + f.find("avx2Egress.hops").symbol
	return field.Idx(f.hop, hopScale)
}

func (f *forwarder) entry() mem { return f.query(f.batch, f.queries, "Entry", 4).Idx(f.lane, 4) }

// header returns the frame at an offset from the start of its IPv4 header.
func (f *forwarder) header(offset int) mem { return at(f.ip).Offset(offset) }

// findSubscriber refuses a packet above a limit of its entry, which is 0 for an entry that is not for this kernel.
func (f *forwarder) findSubscriber(limit string) {
	f.Comment("Refuse a packet above the entry's limit, and load the subscriber's IPv6 address.")
	f.rowOffset = f.GP64()
	f.IMUL3L(f.sizeOf(f.row), f.entry(), f.rowOffset.As32())
	f.CMPW(f.size.As16(), f.setting(limit, 2))
	f.JHI(refuse)
	doubled := f.GP64()
	f.LEAQ(at(f.lane).Idx(f.lane, 1), doubled)
	f.ce = f.load16(f.query(f.batch, f.queries, "IPv6", 16).Idx(doubled, 8))
	f.VPSHUFB(f.swapHalves, f.ce, f.ce)
}

// admit finds the frame's packet and its subscriber, unless it refuses the frame.
func (f *forwarder) admit() {
	f.size = f.load32(f.word("size", 4))
	f.findSubscriber(f.limit)
	f.Comment("Find the IPv4 header.")
	f.frame, f.ip = f.load(at(f.load(f.frames)).Idx(f.lane, 8)), f.GP64()
	f.MOVWLZX(f.field(f.frame, "asmFrame.start", 2), f.ip.As32())
	f.ADDQ(f.field(f.frame, "asmFrame.mem", 8), f.ip)
	f.ADDQ(f.field(f.out, "avx2Egress.ipAt", 8), f.ip)
}

// requireBlock refuses the frame unless the /16 of its address on the Internet is at least of a kind.
// It overwrites the register with the /16.
func (f *forwarder) requireBlock(block gpr, least op) {
	f.Comment("Refuse a packet whose other end may be a subscriber too, or unroutable.")
	f.requireSize("block", f.find("block").typ, 1)
	f.ADDQ(f.blocks, block)
	f.MOVBLZX(at(block), block.As32())
	if _, inMemory := least.(mem); inMemory {
		f.CMPB(block.As8(), least)
	} else {
		f.CMPL(block.As32(), least)
	}
	f.JCS(refuse)
}

func (f *forwarder) requireOutside() {
	f.requireBlock(f.load32(f.word("remoteBlock", 4)), f.symbol(f.constant("outsideBlock")))
}

// linkHeader returns the first 16 and the last 8 of the 22 bytes before the new IP header.
func (f *forwarder) linkHeader() (start, end vector) {
	header, end := f.ofHop(f.field(f.out, "avx2Hop.linkHeader", 22)), f.XMM()
	f.VMOVQ(header.Offset(14), end)
	return f.load16(header), end
}

// putLinkHeader writes the Ethernet header that ends at an offset from the IPv4 header.
func (f *forwarder) putLinkHeader(offset int) {
	start, end := f.linkHeader()
	f.VMOVDQU(start, f.header(offset-22))
	f.VMOVQ(end, f.header(offset-8))
}

func (f *forwarder) decrementTTL() { f.MOVL(f.load32(f.word("third", 4)).As32(), f.header(8)) }

// requireSame refuses the frame unless it has the two IPv6 addresses.
func (f *forwarder) requireSame(src vector, srcAt mem, dst vector, dstAt mem) {
	differences, more := f.XMM(), f.XMM()
	f.VPXOR(srcAt, src, differences)
	f.VPXOR(dstAt, dst, more)
	f.VPOR(more, differences, differences)
	f.VPTEST(differences, differences)
	f.JNZ(refuse)
}

// finish sets the frame's bounds, port and verdict, and counts it.
func (f *forwarder) finish() {
	f.Comment("Move the frame's start, and add the size to both of its lengths.")
	move, outcome := f.GP64(), f.GP64()
	f.MOVWLZX(f.ofHop(f.field(f.out, "avx2Hop.startMove", 2)), move.As32())
	if f.options != nil {
		f.ADDL(f.options.As32(), move.As32())
	}
	f.ADDW(move.As16(), f.field(f.frame, "asmFrame.start", 2))
	fields := []part{{"total", 4}, {"length", 2}, {"Port", 1}, {"Tag", 1}}
	f.adjacent(f.out, "outcomeFields", fields)
	f.RORXQ(imm8(32), f.size, outcome)
	f.ADDQ(f.size, outcome)
	f.ADDQ(f.ofHop(f.field(f.out, "avx2Hop.outcome", 8)), outcome)
	f.MOVQ(outcome, f.adjacent(f.frame, "asmFrame", fields))

	f.Comment("Count the frame and its bytes for the next hop, with one addition.")
	f.adjacent(f.batch, "hopTally", []part{{"frames", 4}, {"bytes", 4}})
	f.SHLQ(imm8(32), outcome)
	f.INCQ(outcome)
	f.ADDQ(outcome, f.array(f.batch, "batch.sent", 8).Idx(f.hop, 1))
	f.count(f.queries, f.counter)
}

// count adds the packet to the traffic of its entry in a rules.Batch.
func (f *forwarder) count(of queryField, counter string) {
	traffic := f.GP64()
	f.IMUL3L(f.sizeOf("Traffic"), f.query(f.batch, of, "Entry", 4).Idx(f.lane, 4), traffic.As32())
	f.ADDQ(f.counters, traffic)
	f.INCQ(f.field(traffic, "Traffic."+counter+"Packets", 8))
	f.ADDQ(f.size, f.field(traffic, "Traffic."+counter+"Bytes", 8))
}

// encapsulate emits the kernel that puts packets for subscribers into tunnels.
func encapsulate(a *asm) {
	a.forward(forwarding{
		kernel: "encapsulateAVX2", words: "internet", table: "tunnels", row: "fastTunnel", limit: "largestTo", counter: "To",
	}, func(f *forwarder) {
		f.requireOutside()
		f.enterTunnel()
	})
}

// decapsulate emits the kernel that takes subscribers' packets out of their tunnels.
func decapsulate(a *asm) {
	a.forward(forwarding{
		kernel: "decapsulateAVX2", words: "tunnel", table: "tunnels", row: "fastTunnel", limit: "largestFrom", counter: "From",
	}, func(f *forwarder) {
		f.requireOutside()
		f.leaveTunnel()
		f.hop = f.load32(f.word("hop", 4))
		f.putLinkHeader(0)
		f.decrementTTL()
	})
}

// hairpin emits the kernel that takes packets from one subscriber's tunnel into another's.
func hairpin(a *asm) {
	a.forward(forwarding{
		kernel: "hairpinAVX2", words: "hairpin", table: "tunnels", row: "fastTunnel", limit: "largestHairpin", counter: "To",
	}, func(f *forwarder) {
		f.leaveTunnel()
		f.queries = hairpinQueries
		f.findSubscriber("largestTo")
		f.count(queries, "From")
		f.enterTunnel()
	})
}

// leaveTunnel checks the tunnel header, and steps over its options.
func (f *forwarder) leaveTunnel() {
	f.Comment("The tunnel must lead from the subscriber to the BR address. Any options follow those.")
	f.requireSame(f.ce, f.header(-32), f.load16(f.setting("br", 16)), f.header(-16))
	f.options = f.load32(f.word("options", 4))
	f.ADDQ(f.options, f.ip)
}

func (f *forwarder) enterTunnel() {
	f.Comment("Write both new headers in four stores, each shifted by two bytes. The last ends in the IPv4 header.")
	f.hop = f.load32(f.word("hop", 4))
	linkStart, start := f.linkHeader()
	ipv4Start := f.XMM()
	f.VMOVHPS(f.word("start", 8), start, start)
	br := f.load16(f.setting("br", 16))
	f.VMOVD(f.header(0), ipv4Start)
	pieces := []vector{start, br, f.ce, ipv4Start}
	stores := []vector{linkStart, f.XMM(), f.XMM(), f.XMM()}
	for i := range 3 {
		f.VPALIGNR(imm8(2), pieces[i], pieces[i+1], stores[i+1])
	}
	for i, store := range stores {
		f.VMOVDQU(store, f.header(-packet.IPv6Len-22+16*i))
	}
	f.decrementTTL()
}
