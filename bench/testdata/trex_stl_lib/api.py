"""Stands in for TRex's client library: a stream is just its frame."""

STLStreamDstMAC_PKT = 1


def STLPktBuilder(pkt_buffer):
    return pkt_buffer


def STLTXCont(pps):
    return pps


def STLStream(packet, mode, isg, mac_src_override_by_pkt, mac_dst_override_mode):
    assert mac_src_override_by_pkt and mac_dst_override_mode == STLStreamDstMAC_PKT
    return packet
