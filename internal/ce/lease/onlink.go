package lease

import (
	"context"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/mdlayher/ndp"
	"golang.org/x/net/ipv6"

	"mapbr/internal/ce/netif"
)

// keepOptions asks for the options alone (RFC 8415 section 18.2.6), and again at the server's
// refresh time. Options have no lifetime, so they stay in use until the next reply.
func (c *Client) keepOptions(ctx context.Context, report func(Lease)) {
	c.onEachLink(ctx, func(ctx context.Context) {
		for ctx.Err() == nil {
			sleep(ctx, rand.N(longestDelay))
			if g := c.exchange(ctx, inform, nil, time.Time{}); g != nil {
				report(g.Lease)
				c.awaitRenewal(ctx, g.renewAt)
			}
		}
	})
}

// hearRouters passes on advertisements until ctx ends. It may solicit them too, until a default
// router answers (RFC 4861 section 6.3.7).
func hearRouters(ctx context.Context, l netif.Link, solicit bool, to chan<- advertisement) error {
	conn, err := l.Listen(ipv6.ICMPTypeRouterAdvertisement)
	if err != nil {
		return err
	}
	var wg sync.WaitGroup
	defer wg.Wait()
	defer conn.Close()
	defer context.AfterFunc(ctx, conn.Close)()

	unanswered, answered := context.WithCancel(ctx)
	defer answered()
	if solicit {
		wg.Go(func() { solicitRouters(unanswered, l, conn) })
	}
	for heard := false; ; {
		m, from, err := conn.Read()
		if err != nil {
			return err
		}
		ra, ok := m.(*ndp.RouterAdvertisement)
		if !ok {
			continue
		}
		if ra.RouterLifetime > 0 {
			answered()
		}
		a := advertisement{RouterAdvertisement: ra, router: from}
		if !heard && len(a.prefixes()) > 0 {
			a.first, heard = true, true
		}
		send(ctx, to, a)
	}
}

// solicitRouters sends at least one solicitation, and more until ctx ends.
func solicitRouters(ctx context.Context, l netif.Link, conn *netif.Conn) {
	const firstPause = 4 * time.Second // RTR_SOLICITATION_INTERVAL
	for pause := firstPause; ; pause = min(2*pause, time.Minute) {
		// A solicitation that cannot be sent is repeated like one that is lost.
		_ = conn.Write(&ndp.RouterSolicitation{Options: l.AddressOption(ndp.Source)}, netif.AllRouters)
		if sleep(ctx, pause); ctx.Err() != nil {
			return
		}
	}
}
