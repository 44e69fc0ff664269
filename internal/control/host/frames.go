package host

import (
	"context"
	"os"
	"time"

	"mapbr/packet"
)

// Deliver hands Linux a frame that arrived on a port. It may overwrite the frame.
func (h *Host) Deliver(port int, frame []byte) {
	eth, size, fault := packet.ParseEthernet(frame)
	if fault != packet.OK {
		return
	}
	for _, t := range h.taps {
		if t.port != port || !t.carries(eth.Type) {
			continue
		}
		if t.isAnswer(eth.Type, frame[size:]) {
			t.prober.answered.Store(true)
		}
		if p := parseBFD(eth.Type, frame[size:]); p != nil && t.gateway.has(eth.Src) {
			t.prober.session.received(p)
		}
		t.deliver(eth, frame, size)
	}
}

func (t *tap) carries(etherType uint16) bool {
	if t.version() == 4 {
		return etherType == packet.EtherIPv4 || etherType == packet.EtherARP
	}
	return etherType == packet.EtherIPv6
}

// deliver passes a frame to Linux without its VLAN tag. size is the length of its Ethernet
// header.
func (t *tap) deliver(eth packet.Ethernet, frame []byte, size int) {
	eth.VLAN = 0
	frame = frame[size-eth.Len():]
	eth.Put(frame)
	_, _ = t.file.Load().Write(frame) // refused only while the interface is down or gone
}

// forward tags and sends what Linux writes, until the context ends or the interface is gone.
func (t *tap) forward(ctx context.Context, file *os.File, relay Relay) {
	defer context.AfterFunc(ctx, func() { _ = file.SetReadDeadline(time.Now()) })()
	buffer := make([]byte, packet.VLANTagLen+packet.EthernetLen+packet.MaxDatagram)
	for {
		n, err := file.Read(buffer[packet.VLANTagLen:])
		if err != nil {
			return
		}
		end := packet.VLANTagLen + n
		eth, size, fault := packet.ParseEthernet(buffer[packet.VLANTagLen:end])
		if fault != packet.OK || !t.carries(eth.Type) {
			continue
		}
		if p := parseBFD(eth.Type, buffer[packet.VLANTagLen+size:end]); p != nil && t.gateway.has(eth.Dst) {
			t.prober.session.sent(p)
		}
		eth.VLAN = t.side.VLAN
		frame := buffer[packet.VLANTagLen+size-eth.Len() : end]
		eth.Put(frame)
		relay.Send(t.port, frame)
	}
}
