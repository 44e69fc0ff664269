package verdict

// Table is the source of counter names, of brctl's explanations and of docs/verdicts.md.
var Table = [End]struct{ Name, Meaning, Advice string }{
	Held: {"held", "A fragment waits for the rest of its datagram.", ""},

	Encapsulated:     {"encapsulated", "From the Internet, sent to a subscriber through the tunnel.", ""},
	Decapsulated:     {"decapsulated", "From a subscriber's tunnel, sent to the Internet.", ""},
	TranslatedToIPv6: {"translated_to_ipv6", "From the Internet, sent to a MAP-T subscriber.", ""},
	TranslatedToIPv4: {"translated_to_ipv4", "From a MAP-T subscriber, sent to the Internet.", ""},
	Hairpinned:       {"hairpinned", "From one subscriber, sent straight to another.", ""},
	ICMPRelayed:      {"icmp_relayed", "An ICMPv6 error from inside the domain, passed on to the IPv4 sender.", "Many of these mean unreachable CEs, or an `mtu` above the real path MTU."},
	Reassembled:      {"reassembled", "A fragment that became part of a datagram. The fragment that completed it has the datagram's verdict.", ""},
	ToHost:           {"to_host", "Passed to Linux through the side's interface: ARP, neighbour discovery, ping, BGP and the like.", ""},

	DropOversizeFrame: {"drop_oversize_frame", "The frame is longer than the relay's buffers.", "Raise the port's `mtu`, or turn off segmentation offload at the far end of a virtual link."},
	DropWrongMAC:      {"drop_wrong_mac", "The frame is for another MAC address, or for a group that the relay is not in.", "Harmless on a shared link. Otherwise compare the router's neighbour entry with `brctl status`."},
	DropWrongVLAN:     {"drop_wrong_vlan", "The port serves this IP version on another VLAN.", "Compare the side's `vlan` with the switch port."},
	DropNotServed:     {"drop_not_served", "The frame is not IP, or of an IP version that this port does not serve.", "Normal for LLDP and the like. If it is ARP, give the side a `gateway`, or the router a static entry."},
	DropTruncated:     {"drop_truncated", "The packet is shorter than its headers say.", "Capture it, and find the sender or the link that cuts packets."},
	DropMalformed:     {"drop_malformed", "The version, a length, an option or the order of headers is wrong.", "Capture it, and find the sender."},
	DropBadChecksum:   {"drop_bad_checksum", "An IPv4 header checksum or an ICMP checksum is wrong.", "Look for a bad link, or for checksum offload at the far end of a virtual link."},
	DropBadAddress:    {"drop_bad_address", "The far end's address is multicast, broadcast, loopback, link-local or reserved.", "Nothing, unless a CE leaks local traffic into its tunnel."},

	DropNoRule:             {"drop_no_rule", "No rule or binding covers the IPv4 destination.", "Add the rule, or stop routing the prefix to the relay."},
	DropUnownedPort:        {"drop_unowned_port", "The address is shared, and nobody has the destination port.", "Mostly scans of low ports. `brctl lookup` says why a port has no owner."},
	DropNoPort:             {"drop_no_port", "The address is shared, and the protocol has no ports, as GRE and ESP have none.", "Have the subscriber use UDP encapsulation, or bind a whole address."},
	DropQuoteMismatch:      {"drop_quote_mismatch", "An ICMP error is not addressed to the sender of the packet that it quotes, or comes from a shared address and quotes a packet for another.", "Nothing: it is forged, or from a broken NAT."},
	DropSourceIsSubscriber: {"drop_source_is_subscriber", "A packet from the Internet has a source in a domain that hairpins.", "Spoofing, unless another relay sends the domain's traffic this way: then set `hairpin = false`."},
	DropTunnelLoop:         {"drop_tunnel_loop", "The subscriber's IPv6 address is a BR address, so the tunnel would end at the relay itself.", "`brctl check` names the rule or binding. Move the BR address, or correct the binding."},

	DropNotForRelay:      {"drop_not_for_relay", "The IPv6 destination is no BR address and in no DMR prefix.", "Compare the CE's BR address with the configuration, and check what is routed to the relay."},
	DropNotTunnel:        {"drop_not_tunnel", "A packet for a BR address holds neither IPv4 nor an ICMPv6 error.", "If it is a ping, give the IPv6 side a `gateway`. If TCP or UDP, the CE may be set to MAP-T."},
	DropWrongBR:          {"drop_wrong_br_address", "A subscriber sent to a BR address other than that of its rule or binding.", "Correct the CE's BR address; `brctl lookup` shows the right one."},
	DropSpoofedAddress:   {"drop_spoofed_address", "The IPv4 source does not belong to the IPv6 source.", "Compare the CE's rule and prefix with `brctl lookup`. A CE that skips NAT causes this too."},
	DropSpoofedPort:      {"drop_spoofed_port", "The IPv4 source is the subscriber's, and the source port is not.", "The CE's NAT ignores its port set, or has another `psid_offset`."},
	DropWrongInterfaceID: {"drop_wrong_interface_id", "The right subscriber, but its address has the other interface-ID layout.", "Make the CE and the domain's `interface_id` agree: rfc7597 or draft-03."},
	DropECN:              {"drop_ecn", "The tunnel header is marked as congested, and the inner packet does not use ECN.", "Find the congested link, or the CE that sets ECN on its own."},

	DropUntranslatable:     {"drop_untranslatable", "MAP-T: the other IP version has no such message, as with ICMP timestamps, redirects and IGMP.", "Nothing: RFC 7915 asks for it."},
	DropSourceRouted:       {"drop_source_routed", "MAP-T: a source route or routing header has hops left. The sender is told.", "Nothing, unless segment routing ends at the relay: then have the last router remove the header."},
	DropUDPWithoutChecksum: {"drop_udp_without_checksum", "MAP-T: the first fragment of UDP for a whole address has no checksum, which IPv6 needs.", "Set `zero_checksum = \"forward\"`, or have the sender use checksums or smaller datagrams."},
	DropZeroChecksum:       {"drop_zero_checksum", "MAP-T: UDP has no checksum, and the domain's `zero_checksum` is `\"drop\"`.", "IPsec behind NAT and VXLAN send such packets. To carry them, choose `\"compute\"` or `\"forward\"`."},
	DropPrivateAddress:     {"drop_private_address", "MAP-T: the far end's address is private or otherwise not global, and the DMR prefix is 64:ff9b::/96.", "To reach private addresses, use a `dmr_prefix` of your own."},

	DropNoBranch:           {"drop_no_branch", "No branch of a SAM domain has the destination: no global prefix or format code fits, or it maps to the root itself.", "Mostly scans. `brctl lookup` says why an address has no branch."},
	DropFirewallPort:       {"drop_firewall_port", "The firewall of a SAM domain refused a packet for a port below 49152.", "Have the branch's sockets use dynamic ports. To serve from the zone, set `firewall = false`."},
	DropFirewallSyn:        {"drop_firewall_syn", "The firewall of a SAM domain refused to let a TCP connection be opened from outside.", "To serve from the zone, set `firewall = false`."},
	DropFirewallUnreadable: {"drop_firewall_unreadable", "The firewall of a SAM domain could not see the ports or flags, for tiny fragments or a routing header.", "Nothing: it is most likely an attempt to get past it."},

	DropFiltered:    {"drop_filtered", "A `[[filter]]` dropped it.", "`brctl stats` shows which filter, and `brctl capture --filter NAME` its packets."},
	DropRateLimited: {"drop_rate_limited", "Its subscriber was over the rate of a `[[filter]]` that limits.", "`brctl talkers --drops` names the subscriber."},

	DropTTLExpired:       {"drop_ttl_expired", "The TTL ran out. The sender is told.", "Normal for traceroute. Many mean a routing loop."},
	DropTooBig:           {"drop_too_big", "The packet may not be fragmented, and does not fit. The sender is told the MTU.", "Normal for path MTU discovery. `mss_clamp` or a larger `mtu` makes it rarer."},
	DropForeignError:     {"drop_foreign_error", "An ICMPv6 error quotes something that the relay would not have sent.", "Nothing: it is forged, or from before a reload."},
	DropErrorNotRelayed:  {"drop_error_not_relayed", "An ICMPv6 error with no IPv4 counterpart: a reassembly timeout, Packet Too Big without DF, or one about an error or a later fragment.", "Many mean lost fragments, or an `mtu` above the real path MTU."},
	DropErrorRateLimited: {"drop_error_rate_limited", "An ICMPv6 error was not relayed, because `[icmp] rate` was used up.", "Find the cause of the errors, or raise the rate."},

	DropFragmentDuplicate: {"drop_fragment_duplicate", "The same fragment was already waiting.", "Nothing: the datagram is unharmed."},
	DropFragmentOverlap:   {"drop_fragment_overlap", "Fragments overlapped, so their datagram was discarded.", "An attack, or a sender that reuses IDs too soon."},
	DropFragmentMalformed: {"drop_fragment_malformed", "A fragment is empty, misaligned, too long, or contradicts the others.", "Capture it, and find the sender."},
	DropFragmentTimeout:   {"drop_fragment_timeout", "The rest of the datagram did not come in time.", "Look for loss, or for ECMP that sends fragments of one datagram to different relays."},
	DropFragmentEvicted:   {"drop_fragment_evicted", "The datagram made room for others.", "A fragment flood, or too little `[reassembly] memory`."},
	DropFragmentRingFull:  {"drop_fragment_ring_full", "The worker that reassembles this datagram was too far behind.", "Add `[reassembly] cpus`."},

	DropOtherTarget:     {"drop_other_target", "An ARP message or a neighbour solicitation is about another node.", "Harmless on a shared link. Otherwise compare the router's next hop with the side's `address`."},
	DropHostForbidden:   {"drop_host_forbidden", "The packet is for the relay's own address, and not of a kind that may reach the host.", "Mostly scans. To open a service, list it in `[host] allow`."},
	DropHostRateLimited: {"drop_host_rate_limited", "Too many packets of this class were sent to the host.", "A flood, such as of pings. The other classes are unharmed."},
	DropHostQueueFull:   {"drop_host_queue_full", "The thread that passes packets to the host was too far behind.", "Leave a CPU free of workers."},

	DropNoExit: {"drop_no_exit", "No port that could send the packet has a link and a resolved gateway.", "See `brctl status`."},
	DropNoMbuf: {"drop_no_mbuf", "There was no buffer for a fragment or a reassembled datagram.", "A device is not sending what it was given. See `brctl stats`."},
	DropTxFull: {"drop_tx_full", "The transmit queue was full.", "The link is saturated or paused. Add ports or bandwidth."},
}
