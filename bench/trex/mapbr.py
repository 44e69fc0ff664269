"""A TRex stateless profile that sends what `mapbr-bench traffic` wrote.

Even ports send towards the subscribers, and odd ports from them. In the console:

    start -f bench/trex/mapbr.py -m 10mpps -t --captures DIRECTORY

Each flow is a stream, because a subscriber's IPv6 address depends on the IPv4
address and port in ways that the field engine cannot follow.
"""

import argparse
import os
import struct

from trex_stl_lib.api import STLPktBuilder, STLStream, STLStreamDstMAC_PKT, STLTXCont

CAPTURES = ("to-subscribers.pcap", "from-subscribers.pcap")
FILE_HEADER_SIZE = 24
RECORD_HEADER = struct.Struct("<8xI4x")  # holds the length of the frame
PPS = 1000  # of each stream, before -m scales them all


def read_frames(path):
    with open(path, "rb") as capture:
        capture.seek(FILE_HEADER_SIZE)
        for header in iter(lambda: capture.read(RECORD_HEADER.size), b""):
            yield capture.read(*RECORD_HEADER.unpack(header))


class Profile:
    def get_streams(self, direction, tunables, **_):
        parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
        parser.add_argument("--captures", required=True, help="the --out of mapbr-bench traffic")
        directory = parser.parse_args(tunables).captures

        frames = list(read_frames(os.path.join(directory, CAPTURES[direction])))
        return [
            STLStream(
                packet=STLPktBuilder(pkt_buffer=frame),
                mode=STLTXCont(pps=PPS),
                isg=1e6 / PPS * i / len(frames),  # or all would start in one burst
                mac_src_override_by_pkt=True,
                mac_dst_override_mode=STLStreamDstMAC_PKT,
            )
            for i, frame in enumerate(frames)
        ]


def register():
    return Profile()
