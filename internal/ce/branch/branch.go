// Package branch is the packet path of a SAM branch on a Linux host
// (draft-despres-sam-02 section 3.2). It sees only clear addresses.
package branch

import (
	"errors"
	"io"
	"net"
	"net/netip"
	"sync"
	"time"

	"mapbr/internal/ce/tun"
	"mapbr/internal/softwire/sam"
	"mapbr/packet"
	"mapbr/reasm"
)

// Config is what a Branch is made from.
type Config struct {
	Zone    *sam.Zone
	Local   netip.Addr
	Link    Link
	PathMTU int // of the zone
	ClampTo int // the size to which TCP is kept, or 0

	// A Monitor sends the probes, and routes the delegations.
	Probes      []Probe
	Answered    func(endpoint sam.Prefix) // is called for each probe that comes back
	Delegations []Delegation
}

// A Branch is a tun.Forwarder for what the host sends, and a tun.Inlet for what
// comes out of the zone.
type Branch struct {
	Config
	send    func(e envelope, payload []byte) error
	sockets map[uint8]*socket // by protocol
	readers sync.WaitGroup

	mu    sync.Mutex
	shard *reasm.Shard
	epoch time.Time
}

// New returns a Branch that is not yet open.
func New(c Config) *Branch {
	const memory, timeout = 4 << 20, 2 * time.Second
	b := &Branch{Config: c, sockets: map[uint8]*socket{}, shard: reasm.New(memory, timeout), epoch: time.Now()}
	b.send = func(e envelope, payload []byte) error { return b.sockets[e.protocol].send(e, payload) }
	return b
}

// Open starts to take tunnel packets.
func (b *Branch) Open(host io.Writer, count func(tun.Verdict)) error {
	for _, protocol := range []uint8{packet.ProtoIPv4, packet.ProtoIPv6} {
		s, err := openSocket(b.Local, b.Link, protocol, b.PathMTU)
		if err != nil {
			return errors.Join(err, b.Close())
		}
		b.sockets[protocol] = s
		b.readers.Go(func() {
			for buffer := packet.NewBuffer(); ; {
				if e, err := s.receive(buffer); err == nil {
					count(b.receive(buffer, e, host))
				} else if errors.Is(err, net.ErrClosed) {
					return
				}
			}
		})
	}
	return nil
}

// Close undoes Open.
func (b *Branch) Close() (failures error) {
	for _, s := range b.sockets {
		failures = errors.Join(failures, s.Close())
	}
	b.readers.Wait()
	return failures
}
