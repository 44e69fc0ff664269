package lease

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/insomniacslk/dhcp/dhcpv6"
	"github.com/insomniacslk/dhcp/iana"
	"github.com/rs/zerolog"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func (l *link) flap() {
	l.start = time.Now()
	signal(l.client.moved)
}

func TestRenewalReportsLifetimes(t *testing.T) {
	onLink(t, func(l *link) {
		l.grant(forAnHour(first))
		l.answer(l.expect(dhcpv6.MessageTypeRenew), delegation(prefix(first, time.Hour, 2*time.Hour), prefix(second, 0, time.Minute)))
		valid := (<-l.renewals).Valid
		require.Len(l, valid, 2)
		assert.Equal(l, Prefix{only(first)[0], time.Now().Add(time.Hour), time.Now().Add(2 * time.Hour)}, valid[0])
		assert.Len(l, (<-l.renewals).Valid, 1, "the deprecated prefix ends by itself")
		assert.Equal(l, 21*time.Minute, l.elapsed())
	})
}

// RFC 8415 section 18.2.12.
func TestANewLinkIsAskedAtOnce(t *testing.T) {
	for name, during := range map[string]func(*link){
		"a lease":   func(*link) {},
		"a renewal": func(l *link) { l.expect(dhcpv6.MessageTypeRenew) },
		"a rebind":  func(l *link) { l.await(dhcpv6.MessageTypeRebind) },
	} {
		t.Run(name, func(t *testing.T) {
			onLink(t, func(l *link) {
				l.grant(forAnHour(first))
				during(l)
				l.flap()
				m := l.expect(dhcpv6.MessageTypeRebind)
				assert.Less(l, l.elapsed(), time.Second)
				assert.Equal(l, first, m.Options.OneIAPD().Options.Prefixes()[0].Prefix.String())
				l.answer(m, delegation(prefix(first, 0, 0), prefix(second, time.Hour, time.Hour)))
				assert.Equal(l, only(second), (<-l.changes).Prefixes)
			})
		})
	}
}

func TestANewLinkEndsThePauseBetweenSolicits(t *testing.T) {
	onLink(t, func(l *link) {
		for range 8 {
			l.expect(dhcpv6.MessageTypeSolicit)
		}
		l.flap()
		l.expect(dhcpv6.MessageTypeSolicit)
		assert.Zero(l, l.elapsed())
	})
}

func TestANewLinkWhoseServerIgnoresTheRebind(t *testing.T) {
	onLink(t, func(l *link) {
		l.grant(forAnHour(first))
		l.flap()
		l.answer(l.await(dhcpv6.MessageTypeSolicit), forAnHour(second))
		assert.Less(l, l.elapsed(), 11*time.Second)
		l.answer(l.expect(dhcpv6.MessageTypeRequest), forAnHour(second))
		assert.Equal(l, only(second), (<-l.changes).Prefixes, "the old lease was used until now")
	})
}

// A modem has a carrier before it has a line, and the lease falls due meanwhile.
func TestANewLinkWhoseServerComesLate(t *testing.T) {
	for _, heeded := range []dhcpv6.MessageType{dhcpv6.MessageTypeSolicit, dhcpv6.MessageTypeRebind} {
		onLink(t, func(l *link) {
			l.grant(forAnHour(first))
			time.Sleep(20*time.Minute - time.Second)
			l.flap()
			m := l.await(heeded)
			for l.elapsed() < time.Minute {
				m = l.await(heeded)
			}
			assert.Less(l, l.elapsed(), 2*time.Minute, heeded)
			if l.answer(m, forAnHour(second)); heeded == dhcpv6.MessageTypeSolicit {
				l.answer(l.expect(dhcpv6.MessageTypeRequest), forAnHour(second))
			}
			assert.Equal(l, only(second), (<-l.changes).Prefixes)
		})
	}
}

// RFC 8415 section 18.2.10.1.
func TestAPrefixOfAnotherLinkIsGivenUp(t *testing.T) {
	onLink(t, func(l *link) {
		l.grant(forAnHour(first))
		l.flap()
		l.answer(l.expect(dhcpv6.MessageTypeRebind), delegation(&dhcpv6.OptStatusCode{StatusCode: iana.StatusNoBinding}))
		l.answer(l.expect(dhcpv6.MessageTypeRequest), &dhcpv6.OptStatusCode{StatusCode: iana.StatusNotOnLink})
		l.expect(dhcpv6.MessageTypeSolicit)
		assert.Zero(l, <-l.changes)
	})
}

// RFC 8415 section 18.2.4.
func TestADeprecatedPrefixIsRenewedToo(t *testing.T) {
	onLink(t, func(l *link) {
		l.grant(delegation(prefix(first, 0, time.Hour), prefix(second, time.Hour, time.Hour)))
		assert.Len(l, l.expect(dhcpv6.MessageTypeRenew).Options.OneIAPD().Options.Prefixes(), 2)
	})
}

func TestRefusalsAndLossesAreLogged(t *testing.T) {
	var log strings.Builder
	onLinkWith(t, func(c *Client) { c.log = zerolog.New(&log).Level(zerolog.WarnLevel) }, func(l *link) {
		for range 3 {
			l.answer(l.expect(dhcpv6.MessageTypeSolicit), delegation(&dhcpv6.OptStatusCode{StatusCode: iana.StatusNoPrefixAvail}))
		}
		l.grant(forAnHour(first))
		assert.Zero(l, <-l.changes)
	})
	assert.Regexp(t, `^.*offers no prefix.*on_link.*\n.*the lease of \[`+first+`\] has ended.*\n$`, log.String())
}

func TestAnOnLinkLeaseIsPendingUntilAServerAnswers(t *testing.T) {
	onLinkWith(t, func(c *Client) { c.config.OnLink = true }, func(l *link) {
		l.client.advertisements <- from(provider, preferred(subnetA))
		assert.True(l, (<-l.changes).Pending)
		l.answer(l.expect(dhcpv6.MessageTypeInformationRequest))
		assert.Equal(l, Lease{Prefixes: only(subnetA + "/64"), OnLink: true}, <-l.changes)
	})
}

func TestAMalformedOptionDoesNotCostTheLease(t *testing.T) {
	onLink(t, func(l *link) {
		lease := l.grant(option(dhcpv6.OptionDomainSearchList, []byte("example.net")...), option(dhcpv6.OptionDNSRecursiveNameServer, 192, 0, 2, 53), forAnHour(first))
		assert.Equal(l, Lease{Prefixes: only(first)}, lease)
	})
}

func TestANewLinkWhoseServerHasNoBinding(t *testing.T) {
	onLink(t, func(l *link) {
		l.grant(forAnHour(first))
		l.flap()
		l.answer(l.expect(dhcpv6.MessageTypeRebind), delegation(&dhcpv6.OptStatusCode{StatusCode: iana.StatusNoBinding}))
		l.answer(l.expect(dhcpv6.MessageTypeRequest), forAnHour(second))
		assert.Equal(l, only(second), (<-l.changes).Prefixes)
	})
}

func TestANewLinkWithoutAServerKeepsTheLeaseToItsEnd(t *testing.T) {
	onLink(t, func(l *link) {
		l.grant(forAnHour(first))
		l.flap()
		assert.Zero(l, <-l.changes)
		assert.Equal(l, time.Hour, l.elapsed())
	})
}

// RFC 8415 sections 18.2.6 and 21.23.
func TestOptionsAreRefreshed(t *testing.T) {
	onLinkWith(t, func(c *Client) { c.config.OnLink = true }, func(l *link) {
		m := l.expect(dhcpv6.MessageTypeInformationRequest)
		assert.Nil(l, m.Options.OneIAPD())
		assert.Subset(l, m.Options.RequestedOptions(), dhcpv6.OptionCodes{dhcpv6.OptionInfMaxRT, dhcpv6.OptionInformationRefreshTime, mapE})
		for want, option := range map[time.Duration]dhcpv6.Option{
			24 * time.Hour:   server(1),
			time.Hour:        dhcpv6.OptInformationRefreshTime(time.Hour),
			10 * time.Minute: dhcpv6.OptInformationRefreshTime(time.Second),
		} {
			l.start = time.Now()
			l.answer(m, option)
			m = l.expect(dhcpv6.MessageTypeInformationRequest)
			assert.Equal(l, want, l.elapsed().Truncate(time.Second))
		}
		for _, ask := range []func(){l.flap, l.client.Renew} {
			l.answer(m)
			l.start = time.Now()
			ask()
			m = l.expect(dhcpv6.MessageTypeInformationRequest)
			assert.Less(l, l.elapsed(), time.Second)
		}
	})
}

// RFC 6334 sections 3 and 5.
func TestAFTRName(t *testing.T) {
	for data, want := range map[string]string{
		"\x04aftr\x07example\x00":         "aftr.example",
		"\x04aftr\x00\x05other\x00":       "aftr",
		"\x01a\x00":                       "",
		"\x00\x00\x00\x00":                "",
		"\x04aftr\x07example":             "",
		"\x04aftr\x08example":             "",
		"\x04aftr\xc0\x00":                "",
		"\x05a.b.c\x00":                   "",
		"\x04$(a)\x00":                    "",
		"\x04aft\n\x00":                   "",
		"\x04aftr\x07example\x03com\x00x": "aftr.example.com",
	} {
		name, err := parseAFTRName([]byte(data))
		assert.Equal(t, want, name, "%q", data)
		assert.Equal(t, want == "", err != nil, "%q", data)
	}
}

func TestTheAFTRStaysWhileItsNameHasIt(t *testing.T) {
	dead, alive := netip.MustParseAddr("2001:db8::53"), netip.MustParseAddr("2001:db8::54")
	one, two := netip.MustParseAddr("2001:db8:ffff::1"), netip.MustParseAddr("2001:db8:ffff::2")
	var records atomic.Pointer[[]netip.Addr]
	publish := func(addresses ...netip.Addr) {
		records.Store(&addresses)
		time.Sleep(resolveEvery + time.Second)
		synctest.Wait()
	}
	onLinkWith(t, func(c *Client) {
		c.config.AFTR = true
		c.lookUp = func(_ context.Context, _ string, server netip.Addr) ([]netip.Addr, error) {
			if r := records.Load(); server == alive && r != nil {
				return append([]netip.Addr(nil), *r...), nil
			}
			return nil, errors.New("no answer")
		}
	}, func(l *link) {
		forADay := delegation(prefix(first, 24*time.Hour, 24*time.Hour))
		forADay.T1, forADay.T2 = 0, 0
		lease := l.grant(forADay, option(dhcpv6.OptionAFTRName, []byte("\x04aftr\x00")...), dhcpv6.OptDNS(net.IP(dead.AsSlice()), net.IP(alive.AsSlice())))
		assert.Equal(l, Lease{Prefixes: only(first), DNS: []netip.Addr{dead, alive}, AFTRName: "aftr"}, lease)
		publish(netip.IPv6Loopback(), one, two)
		assert.Equal(l, one, (<-l.changes).AFTR)
		publish(two, one)
		publish()
		assert.Empty(l, l.changes)
		publish(two)
		assert.Equal(l, two, (<-l.changes).AFTR)
	})
}
