package lease

import (
	"testing"
	"time"

	"github.com/insomniacslk/dhcp/dhcpv6"
	"github.com/insomniacslk/dhcp/iana"
	"github.com/rs/zerolog"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"mapbr/internal/format/s46"
)

// RFC 7598 section 8, and RFC 8415 section 16 for the server's ID.
func TestEveryMessageAsksForTheOptions(t *testing.T) {
	onLink(t, func(l *link) {
		for _, step := range []struct {
			kind                  dhcpv6.MessageType
			prefix                string
			namesServer, answered bool
		}{
			{dhcpv6.MessageTypeSolicit, "::/56", false, true},
			{dhcpv6.MessageTypeRequest, first, true, true},
			{dhcpv6.MessageTypeRenew, first, true, false},
			{dhcpv6.MessageTypeRebind, first, false, false},
		} {
			m := l.await(step.kind)
			assert.Equal(l, dhcpv6.OptionCodes{dhcpv6.OptionSolMaxRT, mapE, mapT, dhcpv6.OptionDNSRecursiveNameServer, dhcpv6.OptionDomainSearchList}, m.Options.RequestedOptions(), step.kind)
			assert.Equal(l, step.prefix, m.Options.OneIAPD().Options.Prefixes()[0].Prefix.String(), step.kind)
			assert.Equal(l, step.namesServer, m.Options.ServerID() != nil, step.kind)
			if step.answered {
				l.answer(m, forAnHour(first))
			}
		}
	})
}

func TestLeaseHasEveryContainerInOrderOfPreference(t *testing.T) {
	onLink(t, func(l *link) {
		lease := l.grant(forAnHour(first), option(mapT, 1), option(mapE, 2), option(89, 3), option(mapE, 4))
		want := []s46.Option{s46.NewOption(mapE, []byte{2}), s46.NewOption(mapE, []byte{4}), s46.NewOption(mapT, []byte{1})}
		assert.Equal(l, Lease{Prefixes: only(first), Options: want}, lease)
	})
}

func TestRenewalReportsOnlyChanges(t *testing.T) {
	onLink(t, func(l *link) {
		l.grant(forAnHour(first), option(mapE, 1))
		l.answer(l.expect(dhcpv6.MessageTypeRenew), forAnHour(first), option(mapE, 1))
		assert.Equal(l, 20*time.Minute, l.elapsed())
		assert.Empty(l, l.changes)

		l.client.Renew()
		l.answer(l.expect(dhcpv6.MessageTypeRenew), forAnHour(first), option(mapE, 2))
		assert.Equal(l, 20*time.Minute, l.elapsed(), "a renewal on request does not wait")
		assert.Equal(l, []byte{2}, (<-l.changes).Options[0].Data)

		l.answer(l.expect(dhcpv6.MessageTypeRenew), delegation(prefix(first, 0, time.Hour), prefix(second, time.Hour, time.Hour)))
		assert.Equal(l, Lease{Prefixes: only(second)}, <-l.changes, "a renumbering")
	})
}

func TestLeaseExpires(t *testing.T) {
	onLink(t, func(l *link) {
		l.grant(forAnHour(first))
		l.await(dhcpv6.MessageTypeRebind)
		assert.Equal(l, 40*time.Minute, l.elapsed())
		assert.Zero(l, <-l.changes)
		assert.Equal(l, time.Hour, l.elapsed())
		l.await(dhcpv6.MessageTypeSolicit)
	})
}

func TestAnotherServerTakesOver(t *testing.T) {
	onLink(t, func(l *link) {
		l.grant(forAnHour(first))
		l.answer(l.await(dhcpv6.MessageTypeRebind), forAnHour(first), server(2))
		assert.Equal(l, server(2), l.expect(dhcpv6.MessageTypeRenew).GetOneOption(dhcpv6.OptionServerID))
		assert.Empty(l, l.changes)
	})
}

// RFC 8415 section 18.2.10.1.
func TestRenewalWithoutAPrefix(t *testing.T) {
	status := func(code iana.StatusCode) dhcpv6.Option { return &dhcpv6.OptStatusCode{StatusCode: code} }
	for name, tc := range map[string]struct {
		answer dhcpv6.Option
		next   dhcpv6.MessageType
		lost   bool
	}{
		"withdrawn":     {delegation(prefix(first, 0, 0)), dhcpv6.MessageTypeSolicit, true},
		"forgotten":     {delegation(status(iana.StatusNoBinding)), dhcpv6.MessageTypeRequest, false},
		"not mentioned": {delegation(status(iana.StatusNoPrefixAvail)), dhcpv6.MessageTypeRenew, false},
		"a failure":     {status(iana.StatusUnspecFail), dhcpv6.MessageTypeRenew, false},
	} {
		t.Run(name, func(t *testing.T) {
			onLink(t, func(l *link) {
				l.grant(forAnHour(first))
				l.answer(l.expect(dhcpv6.MessageTypeRenew), tc.answer)
				l.expect(tc.next)
				assert.Equal(l, tc.lost, len(l.changes) > 0)
			})
		})
	}
}

func TestBestOfferWins(t *testing.T) {
	onLink(t, func(l *link) {
		m := l.expect(dhcpv6.MessageTypeSolicit)
		l.answer(m, server(1), forAnHour(first), option(dhcpv6.OptionPreference, 9))
		l.answer(m, server(2), forAnHour(first), option(mapE, 1))
		l.answer(m, server(3), forAnHour(first), option(mapE, 1), option(dhcpv6.OptionPreference, 2))
		l.answer(m, server(4), forAnHour(first), option(mapE, 1), option(dhcpv6.OptionPreference, 1))
		assert.Equal(l, server(3), l.expect(dhcpv6.MessageTypeRequest).GetOneOption(dhcpv6.OptionServerID))
	})
}

func TestUselessOffersArePassedOver(t *testing.T) {
	tooLong := prefix(first, time.Hour, time.Hour).ToBytes()
	tooLong[8] = 129
	backwards, foreign := forAnHour(first), forAnHour(first)
	backwards.T1, foreign.IaId = time.Hour, [4]byte{9}
	onLink(t, func(l *link) {
		m := l.expect(dhcpv6.MessageTypeSolicit)
		l.answers <- []byte{2}
		l.answer(m, forAnHour(first), dhcpv6.OptClientID(&dhcpv6.DUIDUUID{}))
		for _, d := range []*dhcpv6.OptIAPD{
			delegation(), backwards, foreign, forAnHour("ff00::/56"),
			delegation(prefix(first, time.Hour, time.Minute)), delegation(option(dhcpv6.OptionIAPrefix, tooLong...)),
		} {
			l.answer(m, d)
		}
		m.TransactionID[0]++
		l.answer(m, forAnHour(first))
		l.expect(dhcpv6.MessageTypeSolicit)
	})
}

// RFC 8415 sections 15 and 21.24.
func TestSolicitBacksOff(t *testing.T) {
	for longest, limit := range map[time.Duration][]byte{2 * time.Minute: {0, 0, 0, 59}, 512 * time.Second: {0, 0, 2, 0}} {
		onLink(t, func(l *link) {
			l.answer(l.expect(dhcpv6.MessageTypeSolicit), option(dhcpv6.OptionSolMaxRT, limit...))
			for doublings := range 12 {
				l.start = time.Now()
				l.expect(dhcpv6.MessageTypeSolicit)
				assert.InEpsilon(l, min(time.Second<<doublings, longest), l.elapsed(), 0.1)
			}
		})
	}
}

// RFC 8415 section 21.21.
func TestTimesThatTheServerLeavesOpen(t *testing.T) {
	onLink(t, func(l *link) {
		d := forAnHour(first)
		d.T1, d.T2 = 0, 0
		l.grant(d)
		l.await(dhcpv6.MessageTypeRenew)
		assert.Equal(l, 30*time.Minute, l.elapsed())
		l.await(dhcpv6.MessageTypeRebind)
		assert.Equal(l, 48*time.Minute, l.elapsed())
	})
}

func TestInterfacesThatCannotServe(t *testing.T) {
	for name, want := range map[string]string{"absent0": `no interface "absent0"`, "lo": "set duid"} {
		_, err := New(Config{Interface: name}, zerolog.Nop())
		require.ErrorContains(t, err, want)
	}
}
