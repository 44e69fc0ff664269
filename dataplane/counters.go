package dataplane

import (
	"mapbr/internal/softwire"
	"mapbr/internal/softwire/verdict"
	"mapbr/reasm"
)

// Counters is what one Processor has counted under one State.
type Counters struct {
	Verdicts [256]uint64 // by Verdict
	Entries  []Traffic   // by rules.Entry
	Filters  []Matches   // in the order of Config.Filters

	ErrorsSent    uint64 // ICMP errors that the relay made
	ErrorsLimited uint64 // and those that the rate limit held back

	// UDP datagrams without a checksum that MAP-T translated and sent on.
	ZeroChecksumsComputed, ZeroChecksumsForwarded uint64
}

// Traffic counts IPv4 packets and their bytes.
type Traffic struct {
	ToPackets, ToBytes     uint64 // to subscribers
	FromPackets, FromBytes uint64 // from subscribers
}

func (t *Traffic) to(bytes int) {
	t.ToPackets++
	t.ToBytes += uint64(bytes)
}

func (t *Traffic) from(bytes int) {
	t.FromPackets++
	t.FromBytes += uint64(bytes)
}

// Matches counts the IPv4 packets that a filter has matched, and those of them that it dropped.
type Matches struct{ Packets, Bytes, DroppedPackets, DroppedBytes uint64 }

func (m *Matches) add(bytes int, dropped bool) {
	m.Packets++
	m.Bytes += uint64(bytes)
	if dropped {
		m.DroppedPackets++
		m.DroppedBytes += uint64(bytes)
	}
}

// NewCounters returns zeroed counters that suit the forwarding state.
func (s *State) NewCounters() *Counters {
	return &Counters{Entries: make([]Traffic, len(s.relay.Policies)), Filters: make([]Matches, len(s.config.Filters))}
}

// Unsent corrects the verdict of n frames with the tag that a full transmit queue refused.
func (c *Counters) Unsent(tag uint8, n uint64) {
	if verdict.Code(tag) != untagged {
		c.Verdicts[tag] -= n
		c.Verdicts[verdict.DropTxFull] += n
	}
}

// addForwarded counts the traffic of a packet that the slow path has sent.
func (c *Counters) addForwarded(pk *softwire.Packet) {
	if pk.From.Entry != 0 {
		c.Entries[pk.From.Entry].from(len(pk.Bytes))
	}
	if pk.To.Entry != 0 {
		c.Entries[pk.To.Entry].to(len(pk.Bytes))
	}
	c.ZeroChecksumsComputed += uint64(pk.ZeroChecksumsComputed)
	c.ZeroChecksumsForwarded += uint64(pk.ZeroChecksumsForwarded)
}

func (c *Counters) addTally(t reasm.Tally) {
	c.Verdicts[verdict.Reassembled] += t.Joined
	c.Verdicts[verdict.DropFragmentDuplicate] += t.Duplicate
	c.Verdicts[verdict.DropFragmentOverlap] += t.Overlap
	c.Verdicts[verdict.DropFragmentMalformed] += t.Malformed
	c.Verdicts[verdict.DropFragmentTimeout] += t.TimedOut
	c.Verdicts[verdict.DropFragmentEvicted] += t.Evicted
}
