package dpdk

import "strings"

// A driver describes how one of DPDK's drivers differs from the others, beyond what it
// reports in rte_eth_dev_info. docs/drivers.md shows this table, and a test keeps the two equal.
// The zero value suits a NIC that the table does not list.
type driver struct {
	name string

	wholeBurst bool // It has no descriptor ring to re-arm, so one call may receive a whole burst.
	noMTU      bool // It carries any frame that fits its buffers, yet refuses an MTU above 1,500.
	keepsMbufs bool // When it is closed, it does not return the mbufs that it has lent to Linux.
	timers     bool // It notices a failed device only if the application runs DPDK's timers.

	maxQueues   int  // It offers more queues than this, but RSS or the chip cannot use them.
	powerOfTwo  bool // Its number of queues must be a power of two.
	partialRSS  bool // Its RSS may leave tunnel packets and fragments on queue 0.
	rawRSSRules bool // It can be told to hash those, by rte_flow rules with raw patterns.
	noRSS       bool // It has several queues and no RSS.
	hostSpreads bool // Without RSS, the kernel, hypervisor or peer still spreads flows over its queues.

	// A hypervisor or a physical function filters VLANs and multicast whatever the
	// driver asks for, so the port has to name those that it needs.
	hostFilters bool

	// It can miss a reset by its physical function. The link drops in every reset, so its return is taken for one.
	missesResets bool

	// It starts without an error even if its physical function has not answered, and has left it disabled.
	startsUnanswered bool

	// It needs rx_drop_en, or one full queue blocks the others.
	dropEnable bool

	// These name the counters that imissed and ierrors leave out, as patterns for path.Match.
	alsoMissed, alsoErrors []string

	missedUnknown  bool // It has no counter for a full receive queue.
	sockets        bool // It reads packet sockets, and only Linux counts the frames that find their rings full.
	countsRefusals bool // Its oerrors includes the frames that it did not take, which the Queue counts too.
}

// drivers holds for DPDK 22.11 and 24.11. A name matches as a prefix, and the first match wins.
var drivers = []driver{
	{name: "net_i40e", maxQueues: 64},
	{name: "net_ice", partialRSS: true, rawRSSRules: true},
	{name: "net_iavf", maxQueues: 16, partialRSS: true, hostFilters: true},
	{name: "net_ixgbe_vf", powerOfTwo: true, hostFilters: true, missedUnknown: true},
	{name: "net_ixgbe", maxQueues: 16, dropEnable: true, alsoMissed: []string{"rx_q*_errors"}},
	{name: "net_e1000_igb_vf", noRSS: true, hostFilters: true, missesResets: true, startsUnanswered: true, missedUnknown: true},
	{name: "net_e1000_igb"},
	{name: "net_e1000_em", maxQueues: 1},
	{name: "mlx5", alsoMissed: []string{"rx_phy_discard_packets"}, alsoErrors: []string{"rx_phy_crc_errors", "rx_phy_in_range_len_errors"}},
	{name: "net_bnxt"},
	{name: "net_ena", partialRSS: true, timers: true},
	{name: "net_virtio", hostSpreads: true, hostFilters: true, missedUnknown: true},
	{name: "net_af_xdp", hostSpreads: true, keepsMbufs: true, countsRefusals: true},
	{name: "net_af_packet", wholeBurst: true, noMTU: true, hostSpreads: true, sockets: true, alsoMissed: []string{tpDrops}},
	{name: "net_memif", wholeBurst: true, noMTU: true, hostSpreads: true, missedUnknown: true},
	{name: "net_pcap", wholeBurst: true, noMTU: true, hostSpreads: true, countsRefusals: true},
}

func findDriver(name string) driver {
	for _, d := range drivers {
		if strings.HasPrefix(name, d.name) {
			return d
		}
	}
	return driver{}
}

// receiveCall returns the most frames to ask for in one rte_eth_rx_burst.
func (d driver) receiveCall() int {
	if d.wholeBurst {
		return Burst
	}
	return minReceiveCall
}
