package main

import "mapbr/internal/worker/lanes"

// matchFilters emits acl.List.Match for a batch. One loop finds the slots of the addresses, and the
// next reads each packet's masks. No branch depends on a packet, so the cache misses overlap.
// The loops are apart because a load must wait for a recent store of another width.
func matchFilters(a *asm) {
	a.kernel("matchAVX2")
	m := matcher{asm: a, tables: a.load(a.arg("k")), batch: a.load(a.arg("b")), queries: a.load(a.arg("q")), protocols: a.load(a.arg("protocols"))}
	remote, subscriber, ce := m.newRoot("remote"), m.newRoot("subscriber"), m.newRoot("ce")
	sets := []string{"left", "matched", "acting"} // in the order of a result's top bits
	for _, set := range sets {
		a.MOVQ(imm32(0), a.result(set))
	}
	a.Comment("node.index")
	a.eachStepAt("index", func(step gpr) {
		m.step = step
		m.storeIndexes(remote, m.index4(remote, a.element(m.batch, "Batch.Remote", 4, step)))
		m.storeIndexes(subscriber, m.index4(subscriber, a.element(m.queries, "asmQueries.IPv4", 4, step)))
		m.storeIndexes(ce, m.index6(ce, a.element16(m.queries, "asmQueries.IPv6", step)))
	})
	a.eachStepAt("match", func(step gpr) {
		m.step = step
		results := a.element(m.batch, "Batch.results", 4, step)
		for lane := range lanes.PerVector {
			transport, all := a.element(m.batch, "Batch.Transport", 4, step).Offset(4*lane), a.GP64()
			a.MOVQ(m.rootMask(ce, lane/2+lane%2*perHalf), all)
			a.ORQ(m.rootMask(subscriber, lane), all)
			a.ANDQ(m.rootMask(remote, lane), all)
			a.ANDQ(at(m.protocols).Idx(a.loadByte(transport), 8), all)
			a.ANDQ(m.portMask("remotePort", transport.Offset(2)), all)
			a.ANDQ(m.portMask("subscriberPort", a.element(m.queries, "asmQueries.Port", 2, step).Offset(2*lane)), all)
			a.TZCNTQ(all, all)
			a.MOVL(a.element(m.tables, "kernelTables.results", 4, all), all.As32())
			a.MOVL(all.As32(), results.Offset(4*lane))
		}
	})
	a.eachStepAt("sort", func(step gpr) {
		results := a.loadVector(a.element(m.batch, "Batch.results", 4, step))
		for i, set := range sets {
			a.addToSet(a.result(set), step, a.shiftLeft(results, imm8(i)))
		}
	})
	a.leave()
}

// A matcher holds the registers of that kernel.
type matcher struct {
	*asm
	tables, batch, queries, protocols, step gpr
}

// A root is one of the rootSlots.
type root struct {
	path    string
	slots   gpr
	indexes string // an array of the Batch
}

func (m *matcher) newRoot(field string) root {
	slots, _ := m.slice(m.tables, "kernelTables."+field+".slots")
	return root{"kernelTables." + field, m.load(slots), "Batch." + field + "Slot"}
}

func (m *matcher) operand(r root, name string) mem { return m.field(m.tables, r.path+"."+name, 32) }

func (m *matcher) index4(r root, addresses mem) vector {
	return m.apply(m.VPSRLVD, m.operand(r, "shift"), m.xor(m.loadVector(addresses), m.operand(r, "shared")))
}

// index6 takes the high halves of eight addresses. It returns the even lanes, and then the odd ones.
func (m *matcher) index6(r root, addresses mem) vector {
	var wide quads
	for i := range wide {
		highs := m.apply(m.VPUNPCKLQDQ, addresses.Offset(64*i+32), m.loadVector(addresses.Offset(64*i)))
		wide[i] = m.apply(m.VPSRLVQ, m.operand(r, "shift"), m.xor(highs, m.operand(r, "shared")))
	}
	low, high := m.apply(m.VSHUFPS, imm8(0b10_00_10_00), wide[1], wide[0]), m.apply(m.VSHUFPS, imm8(0b11_01_11_01), wide[1], wide[0])
	return m.choose(m.equal(high, m.splat(0)), low, m.loadVector(m.operand(r, "last")))
}

func (m *matcher) storeIndexes(r root, indexes vector) {
	m.VMOVDQU(m.apply(m.VPMINUD, m.operand(r, "last"), indexes), m.element(m.batch, r.indexes, 4, m.step))
}

func (m *matcher) rootMask(r root, place int) mem {
	index := m.GP64()
	m.MOVL(m.element(m.batch, r.indexes, 4, m.step).Offset(4*place), index.As32())
	return m.element(m.tables, r.path+".slotMasks.masks", 8, m.loadByte(at(r.slots).Idx(index, 1)))
}

func (m *matcher) portMask(field string, port mem) mem {
	index, path := m.GP64(), "kernelTables."+field
	m.MOVWLZX(port, index.As32())
	return m.element(m.tables, path+".slotMasks.masks", 8, m.loadByte(m.element(m.tables, path+".slots", 1, index)))
}

// loadByte returns a new register with the value of one byte.
func (a *asm) loadByte(from mem) gpr {
	r := a.GP64()
	a.MOVBLZX(from, r.As32())
	return r
}
