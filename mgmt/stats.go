package mgmt

// Stats are a relay's counters since it started. Each received frame ends in
// one verdict, so at rest the verdicts add up to Received.
type Stats struct {
	Received   uint64            `json:"received"`
	Sent       uint64            `json:"sent"`
	Verdicts   map[string]uint64 `json:"verdicts"` // only those above zero
	Ports      []PortStats       `json:"ports"`
	Queues     []QueueStats      `json:"queues"`
	Workers    []WorkerStats     `json:"workers"`
	Domains    []DomainStats     `json:"domains"`
	Mbufs      MbufStats         `json:"mbufs"`
	Reassembly ReassemblyStats   `json:"reassembly"`
	ICMPErrors ICMPErrorStats    `json:"icmp_errors"`

	ZeroChecksums ZeroChecksumStats `json:"zero_checksums"`
	SFlow         SFlowStats        `json:"sflow,omitzero"`

	Filters []FilterStats `json:"filters"` // in their order

	DriverCounters []DriverCounter `json:"driver_counters,omitempty"` // only those above zero
}

// ZeroChecksumStats count the UDP datagrams without a checksum that MAP-T sent
// on. Those that it dropped have verdicts of their own.
type ZeroChecksumStats struct {
	Computed  uint64 `json:"computed"`  // they were given a checksum
	Forwarded uint64 `json:"forwarded"` // they kept their zero
}

// SFlowStats count what the sFlow agent has done.
type SFlowStats struct {
	Samples     uint64 `json:"samples"`      // of frames
	LostSamples uint64 `json:"lost_samples"` // the agent was too far behind the worker
	Datagrams   uint64 `json:"datagrams"`    // that Linux took, for all collectors together
	SendErrors  uint64 `json:"send_errors"`
}

// ICMPErrorStats count the errors that the relay made or relayed.
type ICMPErrorStats struct {
	Sent        uint64 `json:"sent"`
	RateLimited uint64 `json:"rate_limited"`
}

// A Count is an amount of traffic.
type Count struct {
	Packets uint64 `json:"packets"`
	Bytes   uint64 `json:"bytes"`
}

// PortStats are the counters of one port.
type PortStats struct {
	Name     string `json:"name"`
	Received Count  `json:"received"`
	Sent     Count  `json:"sent"`

	// These frames never reached a worker, and so have no verdict.
	Missed uint64 `json:"missed"`  // the receive queue was full
	Errors uint64 `json:"errors"`  // the device found them damaged
	NoMbuf uint64 `json:"no_mbuf"` // the device found no buffer

	TransmitDrops  uint64 `json:"transmit_drops"`  // the transmit queue was full
	TransmitErrors uint64 `json:"transmit_errors"` // the device took them, and did not send them

	Resets uint64 `json:"resets"` // how often the port has come back after a reset of its device
}

// A DriverCounter is one of the counters of drops and errors that a port's driver keeps.
// It may count frames that PortStats count too.
type DriverCounter struct {
	Port  string `json:"port"`
	Name  string `json:"name"` // as the driver calls it
	Value uint64 `json:"value"`
}

// QueueStats count the frames that a device has put in one of its receive queues.
type QueueStats struct {
	Port     string `json:"port"`
	Queue    int    `json:"queue"` // the worker with this ID reads it
	Received uint64 `json:"received"`
}

// WorkerStats are the counters of one worker. A polling worker always takes its
// whole CPU, so its load is the share of time spent in polls that found work.
type WorkerStats struct {
	ID         int    `json:"id"`
	CPU        int    `json:"cpu"`
	Received   Count  `json:"received"`
	BusyPolls  uint64 `json:"busy_polls"`
	EmptyPolls uint64 `json:"empty_polls"`

	BusySeconds float64 `json:"busy_seconds"`
	Load        float64 `json:"load"` // 0 to 1, recently

	LongestGapSeconds float64 `json:"longest_gap_seconds"` // between polls, ever
	RecentGapSeconds  float64 `json:"recent_gap_seconds"`  // the longest, recently
}

// Traffic is what was forwarded for some subscribers.
type Traffic struct {
	ToSubscribers   Count `json:"to_subscribers"`
	FromSubscribers Count `json:"from_subscribers"`
}

// DomainStats are the counters of one domain: of its bindings and its rules,
// past and present.
type DomainStats struct {
	Name string `json:"name"`
	Traffic
	Rules []RuleStats `json:"rules,omitempty"`
}

// RuleStats are the counters of one rule.
type RuleStats struct {
	IPv6Prefix string `json:"ipv6_prefix"` // unique in its domain
	IPv4Prefix string `json:"ipv4_prefix"`
	Traffic
}

// FilterStats count the IPv4 packets that a filter has matched, for as long as one has had its name.
type FilterStats struct {
	Name   string `json:"name"`
	Action string `json:"action"`
	Count
	Dropped Count `json:"dropped"` // those of them that it dropped
}

// MbufStats say how full the packet buffer pools are.
type MbufStats struct {
	InUse int `json:"in_use"`
	Total int `json:"total"`
}

// ReassemblyStats say how full the reassembly shards are.
type ReassemblyStats struct {
	Datagrams  int `json:"datagrams"` // waiting for more fragments
	Bytes      int `json:"bytes"`
	LimitBytes int `json:"limit_bytes"`
}
