package lease

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"reflect"
	"slices"
	"sync"
	"time"

	"github.com/insomniacslk/dhcp/dhcpv6"
	"github.com/insomniacslk/dhcp/iana"
	"github.com/rs/zerolog"

	"mapbr/internal/ce/netif"
	"mapbr/internal/format/s46"
)

// Config says what to ask for, and where.
type Config struct {
	Interface string
	OnLink    bool // take the prefix from router advertisements, and ask DHCPv6 only for options
	NoDHCP    bool // with OnLink, do not ask for options either

	DUID         dhcpv6.DUID // nil: the interface's MAC address
	PrefixLength int         // a hint, or 0
	Options      []uint16    // in order of preference
	AFTR         bool        // ask for the AFTR-Name option, and resolve it
}

// ParseDUID parses a DUID, and checks the layout of its type. Replies repeat the DUID, so
// none would parse if it were malformed.
func ParseDUID(text string) (dhcpv6.DUID, error) {
	b, err := s46.ParseDUID(text)
	if err != nil {
		return nil, err
	}
	duid, err := dhcpv6.DUIDFromBytes(b)
	if err != nil {
		return nil, fmt.Errorf("%d bytes do not suit a DUID of type %d; see RFC 8415 section 11", len(b), b[1])
	}
	return duid, nil
}

// A Client keeps a lease.
type Client struct {
	config Config
	duid   dhcpv6.DUID
	log    zerolog.Logger

	renew chan struct{} // asks for a renewal
	moved chan struct{} // says that the interface may now be on another link

	advertisements chan advertisement

	// Tests replace these.
	listen func() (net.PacketConn, error)
	follow func(context.Context, string, zerolog.Logger, func(context.Context, netif.Link) error)
	lookUp func(ctx context.Context, name string, server netip.Addr) ([]netip.Addr, error)

	longestPauses map[dhcpv6.OptionCode]time.Duration // SOL_MAX_RT and INF_MAX_RT, if a server has named them
	toldOfRefusal bool                                // since the last lease
}

// New checks that a client can work on the interface.
func New(c Config, log zerolog.Logger) (*Client, error) {
	client := &Client{
		config: c, duid: c.DUID, log: log, renew: make(chan struct{}, 1), moved: make(chan struct{}, 1), advertisements: make(chan advertisement),
		listen: c.listen, follow: netif.Follow, lookUp: c.lookUp, longestPauses: map[dhcpv6.OptionCode]time.Duration{},
	}
	if c.NoDHCP {
		return client, nil
	}
	in, err := net.InterfaceByName(c.Interface)
	switch {
	case err != nil:
		return nil, fmt.Errorf("there is no interface %q for DHCPv6", c.Interface)
	case c.DUID != nil:
	case len(in.HardwareAddr) > 0:
		client.duid = &dhcpv6.DUIDLL{HWType: iana.HWTypeEthernet, LinkLayerAddr: in.HardwareAddr}
	default:
		return nil, fmt.Errorf("%s has no MAC address to make a DUID from; set duid in [dhcp]", c.Interface)
	}
	return client, nil
}

// Renew makes the client ask again now, if it holds a lease.
func (c *Client) Renew() { signal(c.renew) }

// Run sends each change of the lease to the channel, until ctx ends. New lifetimes are a
// change. It does not release the lease at the end, so that a restarted client gets the same prefix.
func (c *Client) Run(ctx context.Context, changes chan<- Lease) {
	var wg sync.WaitGroup
	defer wg.Wait()
	replies := make(chan Lease)
	wg.Go(func() {
		c.follow(ctx, c.config.Interface, c.log, func(ctx context.Context, l netif.Link) error {
			if l.Returned {
				c.log.Info().Msgf("the link of %s is up", l.Name)
				signal(c.moved)
			}
			return hearRouters(ctx, l, c.config.OnLink, c.advertisements)
		})
	})
	switch report := func(l Lease) { send(ctx, replies, l) }; {
	case !c.config.OnLink:
		wg.Go(func() { c.keepDelegation(ctx, report) })
	case !c.config.NoDHCP:
		wg.Go(func() { c.keepOptions(ctx, report) })
	}
	c.merge(ctx, replies, changes)
}

// askAgainAfter limits how often router advertisements make the client ask the server.
const askAgainAfter = 30 * time.Second

// merge makes one lease of what DHCPv6, the routers and the DNS say.
func (c *Client) merge(ctx context.Context, replies <-chan Lease, changes chan<- Lease) {
	reply, reported := Lease{Pending: c.config.OnLink && !c.config.NoDHCP}, Lease{}
	var routers routerState
	var askAgain <-chan time.Time
	var askedAt time.Time
	aftr := newResolver(c)
	defer aftr.close()
	for {
		select {
		case <-ctx.Done():
			return
		case reply = <-replies:
		case a := <-c.advertisements:
			// RFC 8415 section 18.2.12: the lease may have changed with the link's prefixes.
			if routers.hear(a, time.Now()) && askAgain == nil {
				askAgain = time.After(time.Until(askedAt.Add(askAgainAfter)))
			}
		case askedAt = <-askAgain:
			askAgain = nil
			c.Renew()
		case aftr.address = <-aftr.results:
		case <-c.nextExpiry(reported):
		}

		l, now := reply, time.Now()
		if c.config.OnLink {
			routers.complete(&l, now)
		} else {
			l.Valid = slices.DeleteFunc(slices.Clone(l.Valid), func(p Prefix) bool {
				return !p.ValidUntil.After(now) && !slices.Contains(l.Prefixes, p.Prefix)
			})
		}
		if len(l.Prefixes) == 0 {
			l = Lease{}
		}
		l.AFTR = aftr.resolve(ctx, l.AFTRName, l.DNS)
		if !reflect.DeepEqual(l, reported) {
			reported = l
			send(ctx, changes, l)
		}
	}
}

// nextExpiry fires when a prefix ends, unless that is the end of a delegation, which
// keepDelegation reports.
func (c *Client) nextExpiry(l Lease) <-chan time.Time {
	var ends []time.Time
	for _, p := range l.Valid {
		if c.config.OnLink || !slices.Contains(l.Prefixes, p.Prefix) {
			ends = append(ends, p.ValidUntil)
		}
	}
	if len(ends) == 0 {
		return nil
	}
	return time.After(time.Until(slices.MinFunc(ends, time.Time.Compare)))
}

// onEachLink calls use again and again, until ctx ends. The context of use ends when the
// interface may have moved to another link.
func (c *Client) onEachLink(ctx context.Context, use func(context.Context)) {
	for ctx.Err() == nil {
		sameLink, cancel := context.WithCancel(ctx)
		var wg sync.WaitGroup
		wg.Go(func() { use(sameLink) })
		select {
		case <-c.moved:
		case <-ctx.Done():
		}
		cancel()
		wg.Wait()
	}
}

// awaitRenewal waits until a time, or until Renew is called.
func (c *Client) awaitRenewal(ctx context.Context, at time.Time) {
	select {
	case <-time.After(time.Until(at)):
	case <-c.renew:
	case <-ctx.Done():
	}
}

func earlier(a, b time.Time) time.Time {
	if b.Before(a) {
		return b
	}
	return a
}

func sleep(ctx context.Context, d time.Duration) {
	select {
	case <-time.After(d):
	case <-ctx.Done():
	}
}

func send[T any](ctx context.Context, to chan<- T, v T) {
	if ctx.Err() == nil {
		select {
		case to <- v:
		case <-ctx.Done():
		}
	}
}

func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
