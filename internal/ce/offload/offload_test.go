package offload

import (
	"errors"
	"slices"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"
	"pgregory.net/rapid"

	"mapbr/packet"
)

// A segment describes a TCP packet, which gopacket builds.
type segment struct {
	ipv6, dontFragment, push, fin, corrupt bool
	port, id, window                       uint16
	class, hops, option                    uint8
	seq, ack                               uint32
	size                                   int
}

func (s segment) bytes() []byte {
	var ip interface {
		gopacket.NetworkLayer
		gopacket.SerializableLayer
	}
	if s.ipv6 {
		ip = &layers.IPv6{
			Version: 6, TrafficClass: s.class, HopLimit: s.hops, NextHeader: layers.IPProtocolTCP,
			SrcIP: slices.Repeat([]byte{0x20}, 16), DstIP: slices.Repeat([]byte{0x21}, 16),
		}
	} else {
		ip4 := &layers.IPv4{Version: 4, TOS: s.class, TTL: s.hops, Id: s.id, Protocol: layers.IPProtocolTCP, SrcIP: []byte{192, 0, 2, 1}, DstIP: []byte{192, 0, 2, 2}}
		if ip = ip4; s.dontFragment {
			ip4.Flags = layers.IPv4DontFragment
		}
	}
	tcp := &layers.TCP{
		SrcPort: layers.TCPPort(s.port), DstPort: 80, Seq: s.seq, Ack: s.ack, Window: s.window, ACK: true, PSH: s.push, FIN: s.fin,
		Options: []layers.TCPOption{{OptionType: 253, OptionData: []byte{s.option, 0}}},
	}
	data := make([]byte, s.size)
	for i := range data {
		data[i] = byte(s.seq + uint32(i))
	}
	b := gopacket.NewSerializeBuffer()
	if err := errors.Join(tcp.SetNetworkLayerForChecksum(ip),
		gopacket.SerializeLayers(b, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}, ip, tcp, gopacket.Payload(data))); err != nil {
		panic(err)
	}
	if p := b.Bytes(); s.corrupt {
		p[len(p)-1]++
	}
	return b.Bytes()
}

func (s segment) next() segment {
	s.seq, s.id = s.seq+uint32(s.size), s.id+1
	return s
}

// A device takes a Coalescer's frames, and cuts them up again as the kernel would.
type device struct {
	*Coalescer[string]
	frames  int
	wire    [][]byte
	counts  map[string]int
	refusal error
}

func newDevice(t require.TestingT) *device {
	d, b := &device{counts: map[string]int{}}, packet.NewBuffer()
	d.Coalescer = NewCoalescer(func(frame []byte) error {
		d.frames++
		h, p := ReadHeader(frame), frame[HeaderSize:]
		if !h.IsSegmented() {
			d.wire = append(d.wire, slices.Clone(p))
			return d.refusal
		}
		segments, ok := Split(&h, p)
		require.True(t, ok)
		for segments.Next(b) {
			d.wire = append(d.wire, slices.Clone(b.Bytes()))
		}
		return d.refusal
	}, func(tag string, inputs int, err error) {
		if err != nil {
			tag = err.Error()
		}
		d.counts[tag] += inputs
	})
	return d
}

func (d *device) send(s segment, tag string) []byte {
	p := s.bytes()
	_, _ = d.Write(p)
	d.Settle(tag)
	return p
}

func byConnection(packets [][]byte) map[uint16][][]byte {
	m := map[uint16][][]byte{}
	for _, p := range packets {
		port := be.Uint16(p[findTCP(p):])
		m[port] = append(m[port], p)
	}
	return m
}

func TestCoalescingChangesNoSegment(t *testing.T) {
	oddities := []func(*segment){
		func(s *segment) { s.push = true }, func(s *segment) { s.fin = true }, func(s *segment) { s.corrupt = true },
		func(s *segment) { s.size = 0 }, func(s *segment) { s.size-- }, func(s *segment) { s.size++ },
		func(s *segment) { s.seq++ }, func(s *segment) { s.ack++ }, func(s *segment) { s.window++ }, func(s *segment) { s.option++ },
		func(s *segment) { s.class = packet.CE }, func(s *segment) { s.hops-- }, func(s *segment) { s.id++ },
		func(s *segment) { s.dontFragment = true; s.push = true },
	}
	rapid.Check(t, func(t *rapid.T) {
		d, tags := newDevice(t), map[string]int{}
		streams := make([]segment, rapid.IntRange(1, maxFlows+2).Draw(t, "connections"))
		for i := range streams {
			streams[i] = segment{ipv6: rapid.Bool().Draw(t, "ipv6"), port: uint16(i), hops: 64, id: 0xfffd, seq: 0xfffff000, size: rapid.IntRange(2, 9000).Draw(t, "size")}
		}
		var sent [][]byte
		for range 60 {
			stream := &streams[rapid.IntRange(0, len(streams)-1).Draw(t, "connection")]
			s, tag := *stream, "usual"
			if i := rapid.IntRange(-40, len(oddities)).Draw(t, "oddity"); i == len(oddities) {
				tag = "other"
			} else if i >= 0 {
				oddities[i](&s)
			}
			sent = append(sent, d.send(s, tag))
			stream.seq, stream.id = s.next().seq, s.next().id
			tags[tag]++
		}
		d.Flush()
		require.Equal(t, byConnection(sent), byConnection(d.wire))
		require.Equal(t, tags, d.counts)
	})
}

func TestAStreamIsWrittenIn64KiB(t *testing.T) {
	for _, s := range []segment{{size: 1400}, {size: 1400, ipv6: true}, {size: 1400, dontFragment: true}} {
		d := newDevice(t)
		d.refusal = errors.New("refused")
		for range 92 {
			d.send(s, "sent")
			if s = s.next(); s.dontFragment {
				s.id += 7
			}
		}
		d.Flush()
		assert.Equal(t, 2, d.frames)
		assert.Equal(t, map[string]int{"refused": 92}, d.counts)
	}
}

func TestCompleteChecksum(t *testing.T) {
	want := segment{size: 101}.bytes()
	p := slices.Clone(want)
	be.PutUint16(p[packet.IPv4Len+tcpChecksum:], pseudoHeader(p, len(p)-packet.IPv4Len).Fold())
	h := Header{Flags: unix.VIRTIO_NET_HDR_F_NEEDS_CSUM, ChecksumStart: packet.IPv4Len, ChecksumOffset: tcpChecksum}
	require.True(t, h.CompleteChecksum(p))
	assert.Equal(t, want, p)
	assert.False(t, h.CompleteChecksum(p[:packet.IPv4Len+tcpChecksum+1]))

	udp := []byte{0xff, 0xff, 0, 0, 0, 0, 0, 0}
	require.True(t, (&Header{Flags: h.Flags, ChecksumOffset: 6}).CompleteChecksum(udp))
	assert.Equal(t, []byte{0xff, 0xff}, udp[6:], "zero would mean no checksum")
}

func TestSplitRefusesWhatTheHeaderDoesNotDescribe(t *testing.T) {
	p := segment{size: 100}.bytes()
	for _, h := range []Header{
		{GSOType: unix.VIRTIO_NET_HDR_GSO_TCPV4, ChecksumStart: 20},
		{GSOType: unix.VIRTIO_NET_HDR_GSO_TCPV4, ChecksumStart: 24, SegmentSize: 10},
		{GSOType: unix.VIRTIO_NET_HDR_GSO_TCPV4, ChecksumStart: 200, SegmentSize: 10},
		{GSOType: unix.VIRTIO_NET_HDR_GSO_TCPV6, ChecksumStart: 40, SegmentSize: 10},
		{GSOType: unix.VIRTIO_NET_HDR_GSO_UDP_L4, ChecksumStart: 20, SegmentSize: 10},
	} {
		_, ok := Split(&h, p)
		assert.False(t, ok, "%+v", h)
	}
}
