package lan

import (
	"context"
	"fmt"
	"net/netip"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/mdlayher/ndp"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"mapbr/internal/ce/lease"
)

var twoLANs = []Config{{Interface: "lan", Subnet: 1}, {Interface: "guest", Subnet: 16}}

func held(prefix string, preferred, valid time.Duration) lease.Prefix {
	return lease.Prefix{Prefix: netip.MustParsePrefix(prefix), PreferredUntil: time.Now().Add(preferred), ValidUntil: time.Now().Add(valid)}
}

func offerOf(prefixes ...lease.Prefix) offer {
	return divide(twoLANs[:1], lease.Lease{Valid: prefixes}, "wan").offers[0]
}

func TestDivision(t *testing.T) {
	for _, tc := range []struct {
		prefix           string
		onLink           bool
		entries, warning string
	}{
		{"3fff::/56", false, "route to 3fff:0:0:1::/64 on lan address 3fff:0:0:1::1/64 on lan " +
			"route to 3fff:0:0:10::/64 on guest address 3fff:0:0:10::1/64 on guest unreachable route to 3fff::/56", ""},
		{"3fff::/60", false, "route to 3fff:0:0:1::/64 on lan address 3fff:0:0:1::1/64 on lan unreachable route to 3fff::/60", "guest gets no part of 3fff::/60: its last subnet is 15"},
		{"3fff::/64", false, "route to 3fff::/64 on lan address 3fff::1/64 on lan unreachable route to 3fff::/64", "the first LAN has the only /64"},
		{"3fff::/64", true, "route to 3fff::/64 on lan route to 3fff::53/128 on wan", "the first LAN has the only /64"},
		{"3fff::/80", false, "unreachable route to 3fff::/80", "hosts need a /64"},
	} {
		dns := []netip.Addr{netip.MustParseAddr("3fff::53"), netip.MustParseAddr("fe80::1")}
		d := divide(twoLANs, lease.Lease{Valid: []lease.Prefix{held(tc.prefix, time.Hour, time.Hour)}, OnLink: tc.onLink, DNS: dns}, "wan")
		assert.Equal(t, "["+tc.entries+"]", fmt.Sprint(d.entries))
		assert.Equal(t, tc.warning == "", d.warnings == nil, tc)
		assert.Contains(t, fmt.Sprint(d.warnings), tc.warning)
		if len(d.offers[0].subnets) > 0 {
			assert.Equal(t, dns[:1], d.offers[0].dns)
		}
	}
}

// describe says what a host reads in the advertisements.
func describe(t *testing.T, c *content, r role) string {
	var parts []string
	for _, m := range c.advertisements(r, nil, time.Now()) {
		b, err := ndp.MarshalMessage(m)
		require.NoError(t, err)
		read, err := ndp.ParseMessage(b)
		require.NoError(t, err)
		parts = append(parts, fmt.Sprint("router ", m.RouterLifetime))
		for _, option := range read.(*ndp.RouterAdvertisement).Options {
			switch o := option.(type) {
			case *ndp.PrefixInformation:
				parts = append(parts, fmt.Sprint(o.Prefix, o.PreferredLifetime, o.ValidLifetime))
			case *ndp.RouteInformation:
				parts = append(parts, fmt.Sprint("route ", o.Prefix, o.RouteLifetime))
			}
		}
	}
	return strings.Join(parts, ", ")
}

func TestLifetimes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var c content
		assert.Empty(t, describe(t, &c, defaultRouter))

		assert.True(t, c.set(offerOf(held("3fff::/56", time.Hour, 2*time.Hour)), time.Now()))
		assert.Equal(t, "router 30m0s, 3fff:0:0:1:: 45m0s 1h30m0s, route 3fff:: 1h30m0s", describe(t, &c, defaultRouter))
		assert.Equal(t, "router 0s, 3fff:0:0:1:: 45m0s 1h30m0s, route 3fff:: 1h30m0s", describe(t, &c, localRouter))
		assert.Equal(t, "router 0s, 3fff:0:0:1:: 0s 1h30m0s, route 3fff:: 0s", describe(t, &c, leaving))
		time.Sleep(110 * time.Minute)
		assert.Equal(t, "router 10m0s, 3fff:0:0:1:: 0s 10m0s, route 3fff:: 10m0s", describe(t, &c, defaultRouter), "never more than the lease has")
		assert.False(t, c.set(offerOf(held("3fff::/56", time.Hour, 2*time.Hour)), time.Now()), "a renewal")

		assert.True(t, c.set(offerOf(held("fd00::/56", time.Minute, time.Minute)), time.Now()))
		assert.Equal(t, "router 0s, fd00:0:0:1:: 1m0s 1m0s, route fd00:: 1m0s, 3fff:0:0:1:: 0s 0s, route 3fff:: 0s", describe(t, &c, defaultRouter))

		c.set(offerOf(held("3fff::/56", 9*time.Hour, 9*time.Hour)), time.Now())
		assert.Equal(t, "router 30m0s, 3fff:0:0:1:: 45m0s 1h30m0s, route 3fff:: 1h30m0s, fd00:0:0:1:: 0s 0s, route fd00:: 0s", describe(t, &c, defaultRouter))
		time.Sleep(mostValid)
		assert.NotContains(t, describe(t, &c, defaultRouter), "fd00", "no host can still have it")
	})
}

func TestASharedSubnetIsNeverOnLink(t *testing.T) {
	var c content
	for _, o := range []offer{{subnets: []lease.Prefix{held("3fff::/64", time.Hour, time.Hour)}, shared: true}, {}} {
		c.set(o, time.Now())
		option := c.advertisements(defaultRouter, nil, time.Now())[0].Options[0].(*ndp.PrefixInformation)
		assert.False(t, option.OnLink)
		assert.True(t, option.AutonomousAddressConfiguration)
	}
}

func TestManyOptionsFitAnyLink(t *testing.T) {
	var c content
	for i := range 100 {
		o := offerOf(held(fmt.Sprintf("3fff:%x::/56", i), time.Hour, time.Hour))
		o.search = []string{strings.Repeat("a.", 110+i%17) + "b"}
		c.set(o, time.Now())
	}
	messages := c.advertisements(defaultRouter, nil, time.Now())
	require.Greater(t, len(messages), 1)
	assert.Less(t, len(messages), 5)
	for _, m := range messages {
		b, err := ndp.MarshalMessage(m)
		require.NoError(t, err)
		assert.LessOrEqual(t, len(b), 1240)
	}
}

// RFC 4861 sections 6.2.4 to 6.2.6.
func TestSchedule(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a, solicited, sent := newAdvertiser(nil), make(chan struct{}), make(chan role, 100)
		var unrouted atomic.Bool
		ctx, cancel := context.WithCancel(t.Context())
		a.stop = cancel
		go func() {
			assert.NoError(t, a.schedule(ctx, solicited, func() bool { return !unrouted.Load() }, func(r role) (bool, error) {
				sent <- r
				return true, nil
			}))
		}()
		expect := func(want role, least, most time.Duration) {
			t.Helper()
			start := time.Now()
			assert.Equal(t, want, <-sent)
			assert.WithinRange(t, time.Now(), start.Add(least), start.Add(most))
		}
		expect(defaultRouter, 0, 0)
		expect(defaultRouter, initialInterval, initialInterval)
		expect(defaultRouter, initialInterval, initialInterval)
		expect(defaultRouter, shortestInterval, longestInterval)

		for range 50 {
			solicited <- struct{}{}
		}
		expect(defaultRouter, shortestGap, shortestGap)
		time.Sleep(time.Minute)
		solicited <- struct{}{}
		expect(defaultRouter, 0, longestDelay)

		time.Sleep(time.Minute)
		a.set(offerOf(held("3fff::/56", time.Hour, time.Hour)))
		expect(defaultRouter, 0, 0)
		expect(defaultRouter, initialInterval, initialInterval)

		unrouted.Store(true)
		expect(localRouter, shortestGap, shortestGap)
		a.close()
		expect(leaving, 0, 0)
	})
}
