package lease

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"net"
	"syscall"
	"time"

	"github.com/insomniacslk/dhcp/dhcpv6"
	"golang.org/x/sys/unix"
)

// This file does not use the dhcpv6 library's client. That reads at most 1500 bytes, which
// is too few for a few dozen rules, and lacks the timers of RFC 8415 section 15.

// A step is a kind of exchange, with its timers (RFC 8415 section 7.6).
type step struct {
	send, await    dhcpv6.MessageType
	first, longest time.Duration
	tries          int
	longestOption  dhcpv6.OptionCode // by which a server may replace longest
}

var (
	solicit = step{dhcpv6.MessageTypeSolicit, dhcpv6.MessageTypeAdvertise, time.Second, 2 * time.Minute, math.MaxInt, dhcpv6.OptionSolMaxRT}
	request = step{dhcpv6.MessageTypeRequest, dhcpv6.MessageTypeReply, time.Second, 30 * time.Second, 10, 0}
	renew   = step{dhcpv6.MessageTypeRenew, dhcpv6.MessageTypeReply, 10 * time.Second, 10 * time.Minute, math.MaxInt, 0}
	rebind  = step{dhcpv6.MessageTypeRebind, dhcpv6.MessageTypeReply, 10 * time.Second, 10 * time.Minute, math.MaxInt, 0}
	inform  = step{dhcpv6.MessageTypeInformationRequest, dhcpv6.MessageTypeReply, time.Second, 2 * time.Minute, math.MaxInt, dhcpv6.OptionInfMaxRT}
	// A delegated prefix is confirmed by a Rebind with the timers of a Confirm.
	confirm = step{dhcpv6.MessageTypeRebind, dhcpv6.MessageTypeReply, time.Second, 4 * time.Second, math.MaxInt, 0}
)

// endedBy reports whether an answer ends the exchange. An answer that does not mention a
// held prefix does not revoke it (RFC 8415 section 18.2.10.1).
func (s step) endedBy(g *grant) bool {
	return g.holdsPrefix() || s == request || s == inform || s != solicit && (g.forgotten || g.withdrawn)
}

var servers = &net.UDPAddr{IP: dhcpv6.AllDHCPRelayAgentsAndServers, Port: dhcpv6.DefaultServerPort}

// exchange repeats a message until it is answered. It returns nil after the
// step's tries, at the deadline if there is one, or when ctx ends.
func (c *Client) exchange(ctx context.Context, s step, about *grant, deadline time.Time) *grant {
	if !deadline.IsZero() {
		var cancel context.CancelFunc
		ctx, cancel = context.WithDeadline(ctx, deadline)
		defer cancel()
	}
	var id dhcpv6.TransactionID
	copy(id[:], binary.BigEndian.AppendUint32(nil, rand.Uint32()))
	start, timeout := time.Now(), s.first
	for try := 0; try < s.tries && ctx.Err() == nil; try++ {
		round, cancel := context.WithTimeout(ctx, timeout+rand.N(timeout/10))
		g, err := c.ask(round, s, c.message(s.send, id, about, time.Since(start)))
		if err != nil {
			c.log.Warn().Err(err).Msgf("cannot send a DHCPv6 %v on %s", s.send, c.config.Interface)
			<-round.Done()
		}
		cancel()
		if g != nil {
			return g
		}
		timeout = min(2*timeout, cmp.Or(c.longestPauses[s.longestOption], s.longest))
	}
	return nil
}

// ask sends a message once, and listens until ctx ends. It opens a new socket each time,
// because the interface may have been recreated.
func (c *Client) ask(ctx context.Context, s step, m *dhcpv6.Message) (best *grant, err error) {
	conn, err := c.listen()
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	if _, err := conn.WriteTo(m.ToBytes(), servers); err != nil && ctx.Err() == nil {
		return nil, err
	}
	c.log.Debug().Msgf("sent a DHCPv6 %v", s.send)

	for {
		buffer := make([]byte, math.MaxUint16) // not reused, because the parsed message may point into it
		n, _, err := conn.ReadFrom(buffer)
		if err != nil {
			return best, nil
		}
		answer, err := parseMessage(buffer[:n])
		if err != nil {
			c.log.Debug().Err(err).Msg("ignored a malformed DHCPv6 message")
			continue
		}
		if answer.MessageType != s.await || answer.TransactionID != m.TransactionID || !c.isForUs(answer) {
			continue
		}
		c.readLongestPauses(answer)
		switch g := c.readGrant(answer, time.Now()); {
		case g == nil && s == request && isNotOnLink(answer): // RFC 8415 section 18.2.10.1
			return &grant{}, nil
		case g == nil || !s.endedBy(g):
			c.log.Debug().Msgf("ignored a DHCPv6 %v without a prefix", s.await)
			if s == solicit && !c.toldOfRefusal {
				c.toldOfRefusal = true
				c.log.Warn().Msgf("a DHCPv6 server on %s answers, but offers no prefix; if the line has only a /64 on its link, set on_link = true", c.config.Interface)
			}
		case s != solicit, g.preference == math.MaxUint8:
			return g, nil
		case better(g, best):
			best = g
			_ = conn.SetReadDeadline(time.Now().Add(solicit.first)) // wait a little for better offers
		}
	}
}

func (c Config) bindToInterface(_, _ string, raw syscall.RawConn) (err error) {
	failure := raw.Control(func(fd uintptr) { err = unix.BindToDevice(int(fd), c.Interface) })
	return errors.Join(failure, err)
}

func (c Config) listen() (net.PacketConn, error) {
	config := net.ListenConfig{Control: c.bindToInterface}
	conn, err := config.ListenPacket(context.Background(), "udp6", fmt.Sprintf("[::]:%d", dhcpv6.DefaultClientPort))
	if errors.Is(err, unix.EADDRINUSE) {
		return nil, errors.New("another DHCPv6 client has the port; stop it, or use [static]")
	}
	return conn, err
}
