package lease

import (
	"cmp"
	"context"
	"math/rand/v2"
	"time"
)

const (
	// longestDelay is CNF_MAX_DELAY and INF_MAX_DELAY. It spreads the messages of all the CEs
	// on a line that has come back.
	longestDelay = time.Second
	confirmFor   = 10 * time.Second // CNF_MAX_RD

	firstSolicitFor, longestSolicitFor = 30 * time.Second, 10 * time.Minute
)

// keepDelegation holds a delegated prefix, and reports each reply and each loss.
func (c *Client) keepDelegation(ctx context.Context, report func(Lease)) {
	var held *grant
	c.onEachLink(ctx, func(ctx context.Context) {
		for step := c.confirm; ctx.Err() == nil; step = c.extend {
			var next *grant
			if held == nil {
				next = c.acquire(ctx, nil, time.Time{})
			} else {
				next = step(ctx, held)
			}
			switch {
			case next.holdsPrefix():
				held, c.toldOfRefusal = next, false
				report(held.Lease)
			case ctx.Err() == nil || held != nil && time.Now().After(held.expiresAt):
				if held != nil {
					c.log.Warn().Msgf("the lease of %v has ended, because no DHCPv6 server has extended it", held.Prefixes)
				}
				held = nil
				report(Lease{})
				sleep(ctx, time.Second) // or a server that offers a lease and then refuses it would be flooded
			}
		}
	})
}

// acquire looks for a server, and asks it for a lease. The hint may be nil, and the deadline zero.
func (c *Client) acquire(ctx context.Context, hint *grant, deadline time.Time) *grant {
	if offer := c.exchange(ctx, solicit, hint, deadline); offer != nil {
		return c.exchange(ctx, request, offer, deadline)
	}
	return nil
}

// extend waits until the lease is due, and returns its successor, or nil once it has run out.
func (c *Client) extend(ctx context.Context, g *grant) *grant {
	c.awaitRenewal(ctx, g.renewAt)
	next := c.exchange(ctx, renew, g, g.rebindAt)
	if next == nil {
		next = c.exchange(ctx, rebind, g, g.expiresAt)
	}
	return c.reinstate(ctx, g, next)
}

// confirm returns the successor of a lease on what may be another link (RFC 8415 section
// 18.2.12), or nil once it has run out. While no server answers, the lease stays in use.
func (c *Client) confirm(ctx context.Context, g *grant) *grant {
	within := func(d time.Duration) time.Time { return earlier(time.Now().Add(d), g.expiresAt) }
	sleep(ctx, rand.N(longestDelay))
	// A modem may have a carrier long before it has a line. The server may then ignore a Rebind of
	// a prefix that it does not know, or a Solicit from a client that it does. So both take turns.
	for turn := firstSolicitFor; ctx.Err() == nil && time.Now().Before(g.expiresAt); turn = min(2*turn, longestSolicitFor) {
		if next := c.exchange(ctx, confirm, g, within(confirmFor)); next != nil {
			return c.reinstate(ctx, g, next)
		}
		if next := c.acquire(ctx, g, within(turn)); next.holdsPrefix() {
			return next
		}
	}
	return nil
}

// reinstate returns the reply, unless its server has forgotten the lease. It then asks that
// server for the lease again (RFC 8415 section 18.2.10.1).
func (c *Client) reinstate(ctx context.Context, g, reply *grant) *grant {
	if reply == nil || !reply.forgotten {
		return reply
	}
	again := *g
	again.server = reply.server
	return c.exchange(ctx, request, &again, g.expiresAt)
}

// better orders offers: one with a softwire before one without, then by the server's preference.
func better(a, b *grant) bool {
	return b == nil || cmp.Or(
		cmp.Compare(min(len(a.Options), 1), min(len(b.Options), 1)),
		cmp.Compare(min(len(a.AFTRName), 1), min(len(b.AFTRName), 1)),
		cmp.Compare(a.preference, b.preference),
	) > 0
}
