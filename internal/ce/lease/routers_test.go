package lease

import (
	"fmt"
	"net/netip"
	"testing"
	"testing/synctest"
	"time"

	"github.com/insomniacslk/dhcp/dhcpv6"
	"github.com/mdlayher/ndp"
	"github.com/stretchr/testify/assert"
)

const (
	provider, stray  = "fe80::1", "fe80::2"
	subnetA, subnetB = "2001:db8:a::", "2001:db8:b::"
)

func subnet(prefix string, preferred, valid time.Duration) *ndp.PrefixInformation {
	return &ndp.PrefixInformation{Prefix: netip.MustParseAddr(prefix), PrefixLength: 64, OnLink: true, PreferredLifetime: preferred, ValidLifetime: valid}
}

func preferred(prefix string) ndp.Option { return subnet(prefix, time.Hour, time.Hour) }

func from(router string, options ...ndp.Option) advertisement {
	return advertisement{RouterAdvertisement: &ndp.RouterAdvertisement{RouterLifetime: 30 * time.Minute, Options: options}, router: netip.MustParseAddr(router)}
}

func (s *routerState) leaseAt(now time.Time) (l Lease, used []string) {
	s.complete(&l, now)
	for _, p := range l.Prefixes {
		used = append(used, p.Addr().String())
	}
	return l, used
}

func TestWhichAdvertisedPrefixesAreUsed(t *testing.T) {
	const a, b = subnetA, subnetB
	short := subnet(b, time.Hour, time.Hour)
	short.PrefixLength = 56
	newLink := from(stray, preferred(b))
	newLink.first = true
	for name, tc := range map[string]struct {
		next          advertisement
		atOnce, later []string
		renumbered    bool
	}{
		"the same":                {from(provider, preferred(a)), []string{a}, []string{a}, false},
		"none":                    {from(provider), []string{a}, []string{a}, false},
		"one in place of another": {from(provider, preferred(b)), []string{b, a}, []string{b}, true},
		"a deprecated one":        {from(provider, subnet(a, 0, time.Hour), preferred(b)), []string{b}, []string{b}, true},
		"only a deprecated one":   {from(provider, subnet(a, 0, time.Hour)), []string{a}, []string{a}, true},
		"an ended one":            {from(provider, subnet(a, 0, 0)), nil, nil, true},
		"ended by another router": {from(stray, subnet(a, 0, 0)), []string{a}, []string{a}, false},
		"another router's":        {from(stray, preferred(b)), []string{a, b}, []string{a, b}, true},
		"another link's":          {newLink, []string{a, b}, []string{b}, true},
		"useless ones":            {from(provider, preferred("fd00::"), preferred("fe80::"), preferred("ff02::"), short, subnet(b, time.Hour, time.Minute)), []string{a}, []string{a}, false},
	} {
		var s routerState
		now := time.Now()
		assert.False(t, s.hear(from(provider, preferred(a)), now.Add(-time.Minute)), name)
		assert.Equal(t, tc.renumbered, s.hear(tc.next, now), name)
		for _, step := range []struct {
			after time.Duration
			want  []string
		}{{0, tc.atOnce}, {grace, tc.later}, {time.Hour, nil}} {
			_, used := s.leaseAt(now.Add(step.after))
			assert.Equal(t, step.want, used, "%s, after %v", name, step.after)
		}
	}
}

// RFC 4861 section 6.2.3.
func TestOptionsMayComeInSeveralMessages(t *testing.T) {
	server := []netip.Addr{netip.MustParseAddr("2001:db8::53")}
	messages := []advertisement{
		from(provider, preferred(subnetA)),
		from(provider, preferred(subnetB)),
		from(provider, &ndp.RecursiveDNSServer{Servers: server, Lifetime: 20 * time.Minute}),
	}
	var s routerState
	now := time.Now()
	for round := range 3 {
		now = now.Add(10 * time.Minute)
		for _, m := range messages {
			now = now.Add(time.Millisecond)
			renumbered := s.hear(m, now)
			if l, used := s.leaseAt(now); round > 0 {
				assert.False(t, renumbered)
				assert.Equal(t, []string{subnetB, subnetA}, used)
				assert.Equal(t, server, l.DNS)
			}
		}
	}
	l, _ := s.leaseAt(now.Add(20 * time.Minute))
	assert.Empty(t, l.DNS)
}

func TestStrayRoutersDoNotDisplaceTheProvider(t *testing.T) {
	var s routerState
	now := time.Now()
	s.hear(from(provider, preferred(subnetA)), now)
	dns := &ndp.RecursiveDNSServer{Servers: []netip.Addr{netip.MustParseAddr("2001:db8::bad")}, Lifetime: time.Hour}
	for i := range 100 {
		s.hear(from(fmt.Sprintf("fe80::1:%d", i), preferred(fmt.Sprintf("2001:db8:1:%d::", i)), dns), now.Add(time.Minute))
	}
	l, used := s.leaseAt(now.Add(time.Minute))
	assert.Equal(t, subnetA, used[0])
	assert.Len(t, used, mostRouters)
	assert.Empty(t, l.DNS)

	_, used = s.leaseAt(now.Add(30 * time.Minute))
	assert.Equal(t, subnetA, used[mostRouters-1], "its router's lifetime has ended")
}

// RFC 8415 section 18.2.12.
func TestNewPrefixesOnTheLinkRenewTheLease(t *testing.T) {
	for kind, onLinkOnly := range map[dhcpv6.MessageType]bool{dhcpv6.MessageTypeRenew: false, dhcpv6.MessageTypeInformationRequest: true} {
		onLinkWith(t, func(c *Client) { c.config.OnLink = onLinkOnly }, func(l *link) {
			if onLinkOnly {
				l.answer(l.expect(kind))
			} else {
				l.grant(forAnHour(first))
			}
			l.start = time.Now()
			l.client.advertisements <- from(provider, preferred(subnetA))
			l.client.advertisements <- from(provider, preferred(subnetB))
			l.answer(l.expect(kind), forAnHour(first))
			assert.Less(l, l.elapsed(), time.Second)

			for i := range 10 {
				l.client.advertisements <- from(provider, preferred(fmt.Sprintf("2001:db8:1:%d::", i)))
			}
			l.answer(l.expect(kind), forAnHour(first))
			assert.Equal(l, askAgainAfter, l.elapsed().Truncate(time.Second))
			time.Sleep(5 * time.Minute)
			synctest.Wait()
			assert.Empty(l, l.sent)
		})
	}
}
