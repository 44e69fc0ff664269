// Package memif is the client end of a shared-memory packet interface, version 2.0 of the
// protocol that DPDK's net_memif and VPP serve. The client owns the memory, so it can leave
// frames in place and send them again by descriptor alone.
package memif

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"math/bits"
	"net"
	"time"

	"golang.org/x/sys/unix"
)

const (
	version     = 0x0200
	messageSize = 128
)

// Types of control message.
const (
	typeAck uint16 = iota + 1
	typeHello
	typeInit
	typeAddRegion
	typeAddRing
	typeConnect
	typeConnected
	typeDisconnect
)

type initBody struct {
	Version uint16
	ID      uint32
	Mode    uint8 // 0 is Ethernet
	Secret  [24]byte
	Name    [32]byte
}

type regionBody struct {
	Index uint16
	Size  uint64
}

type ringBody struct {
	ToServer uint16
	Index    uint16
	Region   uint16
	Offset   uint32
	Log2Size uint8
}

// Port is a connected interface with one queue each way.
type Port struct {
	Tx, Rx *Ring
	conn   *net.UnixConn
}

// Dial connects to interface 0 of the server at path, with rings of the given number of slots
// (a power of two) taken from region.
func Dial(path string, region *Region, slots int) (*Port, error) {
	conn, err := net.DialUnix("unixpacket", nil, &net.UnixAddr{Name: path})
	if err != nil {
		return nil, err
	}
	p := &Port{conn: conn}
	if err := p.handshake(region, slots); err != nil {
		conn.Close()
		return nil, fmt.Errorf("memif %s: %w", path, err)
	}
	return p, nil
}

// Close disconnects.
func (p *Port) Close() error { return p.conn.Close() }

func (p *Port) handshake(region *Region, slots int) error {
	if err := p.conn.SetDeadline(time.Now().Add(time.Minute)); err != nil {
		return err
	}
	if err := p.expect(typeHello); err != nil {
		return err
	}
	if err := p.request(typeInit, initBody{Version: version}, nil, typeAck); err != nil {
		return err
	}
	memory := regionBody{Size: uint64(len(region.Bytes))}
	if err := p.request(typeAddRegion, memory, unix.UnixRights(region.fd), typeAck); err != nil {
		return err
	}
	var err error
	if p.Tx, err = p.addRing(region, slots, 1); err != nil {
		return err
	}
	if p.Rx, err = p.addRing(region, slots, 0); err != nil {
		return err
	}
	return p.request(typeConnect, [32]byte{}, nil, typeConnected)
}

func (p *Port) addRing(region *Region, slots int, toServer uint16) (*Ring, error) {
	// The protocol wants an interrupt descriptor even though both ends poll.
	interrupt, err := unix.Eventfd(0, unix.EFD_NONBLOCK|unix.EFD_CLOEXEC)
	if err != nil {
		return nil, err
	}
	defer unix.Close(interrupt)
	ring, offset := newRing(region, slots)
	body := ringBody{ToServer: toServer, Offset: offset, Log2Size: uint8(bits.TrailingZeros(uint(slots)))}
	return ring, p.request(typeAddRing, body, unix.UnixRights(interrupt), typeAck)
}

func (p *Port) request(kind uint16, body any, rights []byte, reply uint16) error {
	var message [messageSize]byte
	binary.NativeEndian.PutUint16(message[:], kind)
	if _, err := binary.Encode(message[2:], binary.NativeEndian, body); err != nil {
		return err
	}
	if _, _, err := p.conn.WriteMsgUnix(message[:], rights, nil); err != nil {
		return err
	}
	return p.expect(reply)
}

func (p *Port) expect(want uint16) error {
	var message [messageSize]byte
	if _, err := p.conn.Read(message[:]); err != nil {
		return err
	}
	switch got := binary.NativeEndian.Uint16(message[:]); got {
	case want:
		return nil
	case typeDisconnect:
		reason, _, _ := bytes.Cut(message[6:], []byte{0})
		return errors.New("refused: " + string(reason))
	default:
		return fmt.Errorf("got message type %d in place of %d", got, want)
	}
}
