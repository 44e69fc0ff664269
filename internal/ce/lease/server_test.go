package lease

import (
	"context"
	"net"
	"net/netip"
	"os"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/insomniacslk/dhcp/dhcpv6"
	"github.com/rs/zerolog"
	"github.com/stretchr/testify/require"

	"mapbr/internal/ce/netif"
)

const (
	first, second = "2001:db8:12:3400::/56", "2001:db8:12:3500::/56"
	mapE, mapT    = 94, 95
)

// A link is a running client, whose server the test plays on a clock of its own.
type link struct {
	*testing.T
	client   *Client
	start    time.Time
	sent     chan *dhcpv6.Message
	answers  chan []byte
	changes  chan Lease // the leases that differ in more than their lifetimes, without those
	renewals chan Lease // the others
}

func onLink(t *testing.T, test func(*link)) { onLinkWith(t, func(*Client) {}, test) }

// onLinkWith lets the test change the client before it runs.
func onLinkWith(t *testing.T, change func(*Client), test func(*link)) {
	synctest.Test(t, func(t *testing.T) {
		client, err := New(Config{Interface: "lo", DUID: &dhcpv6.DUIDUUID{UUID: [16]byte{0xce}}, PrefixLength: 56, Options: []uint16{mapE, mapT}}, zerolog.Nop())
		require.NoError(t, err)
		l := &link{t, client, time.Now(), make(chan *dhcpv6.Message, 1000), make(chan []byte, 100), make(chan Lease, 100), make(chan Lease, 100)}
		client.follow = func(context.Context, string, zerolog.Logger, func(context.Context, netif.Link) error) {}
		change(client)
		client.listen = func() (net.PacketConn, error) { return &socket{link: l, closed: make(chan struct{})}, nil }
		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		reports := make(chan Lease)
		go func() {
			defer close(reports)
			client.Run(ctx, reports)
		}()
		go l.sort(reports)
		test(l)
	})
}

func (l *link) sort(reports <-chan Lease) {
	var last Lease
	for lease := range reports {
		if lease.Extends(last) {
			l.renewals <- lease
		} else {
			lease.Valid = nil
			l.changes <- lease
		}
		last = lease
	}
}

// expect returns the client's next message.
func (l *link) expect(kind dhcpv6.MessageType) *dhcpv6.Message {
	l.Helper()
	m := <-l.sent
	require.Equal(l, kind, m.MessageType, "after %v", l.elapsed())
	return m
}

// await returns the next message of a kind, and leaves those before it unanswered.
func (l *link) await(kind dhcpv6.MessageType) *dhcpv6.Message {
	for {
		if m := <-l.sent; m.MessageType == kind {
			return m
		}
		require.Less(l, l.elapsed(), 24*time.Hour, "no %v came", kind)
	}
}

func (l *link) elapsed() time.Duration { return time.Since(l.start) }

// reply builds the answer of server 1, unless an option names another.
func reply(to *dhcpv6.Message, options ...dhcpv6.Option) *dhcpv6.Message {
	m := &dhcpv6.Message{MessageType: dhcpv6.MessageTypeReply, TransactionID: to.TransactionID}
	if to.MessageType == dhcpv6.MessageTypeSolicit {
		m.MessageType = dhcpv6.MessageTypeAdvertise
	}
	for _, o := range append(options, server(1), dhcpv6.OptClientID(to.Options.ClientID())) {
		if m.GetOneOption(o.Code()) == nil || o.Code() == mapE {
			m.AddOption(o)
		}
	}
	return m
}

func (l *link) answer(to *dhcpv6.Message, options ...dhcpv6.Option) {
	l.answers <- reply(to, options...).ToBytes()
	synctest.Wait()
}

// grant gives the client its first lease, and starts the clock again.
func (l *link) grant(options ...dhcpv6.Option) Lease {
	l.answer(l.expect(dhcpv6.MessageTypeSolicit), options...)
	l.answer(l.expect(dhcpv6.MessageTypeRequest), options...)
	l.start = time.Now()
	return <-l.changes
}

func server(number byte) dhcpv6.Option {
	return dhcpv6.OptServerID(&dhcpv6.DUIDUUID{UUID: [16]byte{number}})
}

func option(code dhcpv6.OptionCode, data ...byte) dhcpv6.Option {
	return &dhcpv6.OptionGeneric{OptionCode: code, OptionData: data}
}

// delegation is to be renewed after 20 minutes, and rebound after 40.
func delegation(contents ...dhcpv6.Option) *dhcpv6.OptIAPD {
	return &dhcpv6.OptIAPD{IaId: iaid, T1: 20 * time.Minute, T2: 40 * time.Minute, Options: dhcpv6.PDOptions{Options: contents}}
}

func prefix(text string, preferred, valid time.Duration) dhcpv6.Option {
	_, p, _ := net.ParseCIDR(text)
	return &dhcpv6.OptIAPrefix{Prefix: p, PreferredLifetime: preferred, ValidLifetime: valid}
}

func forAnHour(text string) *dhcpv6.OptIAPD { return delegation(prefix(text, time.Hour, time.Hour)) }

func only(text string) []netip.Prefix { return []netip.Prefix{netip.MustParsePrefix(text)} }

// A socket is the client's end of a link.
type socket struct {
	net.PacketConn
	link     *link
	deadline <-chan time.Time
	closed   chan struct{}
	once     sync.Once
}

func (s *socket) WriteTo(b []byte, _ net.Addr) (int, error) {
	m, err := dhcpv6.MessageFromBytes(b)
	s.link.sent <- m
	return len(b), err
}

func (s *socket) ReadFrom(b []byte) (int, net.Addr, error) {
	select {
	case answer := <-s.link.answers:
		return copy(b, answer), nil, nil
	case <-s.deadline:
		return 0, nil, os.ErrDeadlineExceeded
	case <-s.closed:
		return 0, nil, net.ErrClosed
	}
}

func (s *socket) SetReadDeadline(t time.Time) error {
	s.deadline = time.After(time.Until(t))
	return nil
}

func (s *socket) Close() error {
	s.once.Do(func() { close(s.closed) })
	return nil
}
