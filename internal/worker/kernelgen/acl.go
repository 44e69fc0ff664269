package main

// matchFilters emits acl.List.Match for a batch. It is all lookups, so it takes one lane at a
// time. No branch depends on a packet, and so the cache misses of many lanes overlap.
func matchFilters(a *asm) {
	a.kernel("matchAVX2")
	tables, protocols, batch, queries := a.load(a.arg("k")), a.load(a.arg("protocols")), a.load(a.arg("b")), a.load(a.arg("q"))
	table := func(path string) mem { return a.field(tables, "kernelTables."+path, 8) }
	summary := func(field string, slot gpr) mem {
		return a.element(tables, "kernelTables."+field+".summarySlots.summaries", 8, slot)
	}
	portSummary := func(field string, port mem) mem {
		slot := a.GP64()
		a.MOVWLZX(port, slot.As32())
		a.MOVBLZX(a.element(tables, "kernelTables."+field+".slots", 1, slot), slot.As32())
		return summary(field, slot)
	}
	shifts := map[string]gpr{}
	for _, field := range []string{"remote", "subscriber", "ce"} {
		shifts[field] = a.load(table(field + ".shift"))
	}
	rootSlot := func(field string, key gpr) mem {
		slots, _ := a.slice(tables, "kernelTables."+field+".slots")
		a.XORQ(table(field+".shared"), key)
		a.SHRXQ(shifts[field], key, key)
		a.CMPQ(key, table(field+".last"))
		a.CMOVQHI(table(field+".last"), key)
		a.ADDQ(slots, key)
		return at(key)
	}
	rootSummary := func(field string, key gpr) mem {
		a.MOVBLZX(rootSlot(field, key), key.As32())
		return summary(field, key)
	}

	a.Comment("The slots of a long list miss the cache. More prefetches than loads can be under way at once.")
	a.CMPQ(table("remote.last"), imm32(a.value("cachedSlots")))
	a.JLS(label("match"))
	ahead := a.load(a.arg("end"))
	a.Label("prefetch")
	a.PREFETCHT0(rootSlot("remote", a.loadWord(a.element(batch, "Batch.Remote", 4, ahead).Offset(-4))))
	a.DECQ(ahead)
	a.JNZ(label("prefetch"))
	a.Label("match")

	a.Comment("The lanes go from last to first, so that each one's bit can be shifted into the sets.")
	matched, acting, left, lane := a.zeroed(), a.zeroed(), a.zeroed(), a.load(a.arg("end"))
	a.DECQ(lane)
	a.Label("lane")
	doubled, all := a.GP64(), a.GP64()
	a.LEAQ(at(lane).Idx(lane, 1), doubled)
	a.MOVQ(a.array(queries, "asmQueries.IPv6", 16).Idx(doubled, 8), all)
	a.MOVQ(rootSummary("ce", all), all)
	a.ORQ(rootSummary("subscriber", a.loadWord(a.element(queries, "asmQueries.IPv4", 4, lane))), all)
	a.BTCQ(imm8(a.value("summaryBits")), all)
	a.ANDQ(rootSummary("remote", a.loadWord(a.element(batch, "Batch.Remote", 4, lane))), all)
	transport, protocol := a.element(batch, "Batch.Transport", 4, lane), a.GP64()
	a.MOVBLZX(transport, protocol.As32())
	a.ANDQ(at(protocols).Idx(protocol, 8), all)
	a.ANDQ(portSummary("remotePort", transport.Offset(2)), all)
	a.ANDQ(portSummary("subscriberPort", a.element(queries, "asmQueries.Port", 2, lane)), all)

	a.Comment("The first bit gives the result. Each addition moves one of its flags into the carry.")
	result := a.GP64()
	a.TZCNTQ(all, result)
	a.ANDL(imm8(63), result.As32())
	a.MOVL(a.element(tables, "kernelTables.results", 4, result), result.As32())
	a.MOVW(result.As16(), a.element(batch, "Batch.Match", 2, lane))
	for _, set := range []gpr{matched, acting} {
		a.ADDL(result.As32(), result.As32())
		a.ADCQ(set, set)
	}

	a.Comment("The lane is left unless the bit exact is the only one in the mask inexact. NEG carries for all but zero.")
	a.BTCQ(imm8(a.value("summaryBits")), all)
	a.ANDQ(table("inexact"), all)
	a.NEGQ(all)
	a.ADCQ(left, left)
	a.DECQ(lane)
	a.JPL(label("lane"))

	a.MOVQ(matched, a.result("matched"))
	a.MOVQ(acting, a.result("acting"))
	a.MOVQ(left, a.result("left"))
	a.RET()
}

// loadWord returns a new register with a 32-bit value.
func (a *asm) loadWord(from mem) gpr {
	r := a.GP64()
	a.MOVL(from, r.As32())
	return r
}
