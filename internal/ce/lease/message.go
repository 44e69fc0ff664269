package lease

import (
	"cmp"
	"encoding/binary"
	"io"
	"math"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/insomniacslk/dhcp/dhcpv6"
	"github.com/insomniacslk/dhcp/iana"

	"mapbr/addr"
	"mapbr/internal/format/s46"
)

var iaid = [4]byte{0, 0, 0, 1}

// A grant is what a server offers or confirms.
type grant struct {
	Lease
	server     dhcpv6.DUID
	preference uint8
	forgotten  bool // the server has no binding for the lease
	withdrawn  bool // the server gave a prefix a lifetime of zero

	renewAt, rebindAt, expiresAt time.Time
}

func (g *grant) holdsPrefix() bool { return g != nil && len(g.Prefixes) > 0 }

// message builds a message. about is the grant that it refers to, or nil.
func (c *Client) message(kind dhcpv6.MessageType, id dhcpv6.TransactionID, about *grant, elapsed time.Duration) *dhcpv6.Message {
	const longestElapsed = math.MaxUint16 * 10 * time.Millisecond
	m := &dhcpv6.Message{MessageType: kind, TransactionID: id}
	m.AddOption(dhcpv6.OptClientID(c.duid))
	if kind == dhcpv6.MessageTypeRequest || kind == dhcpv6.MessageTypeRenew {
		m.AddOption(dhcpv6.OptServerID(about.server))
	}
	m.AddOption(dhcpv6.OptRequestedOption(c.config.wanted()...))
	m.AddOption(dhcpv6.OptElapsedTime(min(elapsed, longestElapsed)))
	if !c.config.OnLink {
		m.AddOption(c.config.delegation(about))
	}
	return m
}

// wanted returns the options to ask for.
func (c Config) wanted() []dhcpv6.OptionCode {
	wanted := []dhcpv6.OptionCode{dhcpv6.OptionSolMaxRT} // RFC 8415 section 18.2.1
	if c.OnLink {
		wanted = []dhcpv6.OptionCode{dhcpv6.OptionInfMaxRT, dhcpv6.OptionInformationRefreshTime} // section 18.2.6
	}
	for _, code := range c.Options {
		wanted = append(wanted, dhcpv6.OptionCode(code))
	}
	if c.AFTR {
		wanted = append(wanted, dhcpv6.OptionAFTRName)
	}
	return append(wanted, dhcpv6.OptionDNSRecursiveNameServer, dhcpv6.OptionDomainSearchList)
}

// delegation returns the option that asks for the prefixes of a grant, or for any.
func (c Config) delegation(about *grant) *dhcpv6.OptIAPD {
	var prefixes []netip.Prefix
	if about != nil {
		for _, p := range about.Valid { // also the deprecated ones (RFC 8415 section 18.2.4)
			if p.ValidUntil.After(time.Now()) {
				prefixes = append(prefixes, p.Prefix)
			}
		}
	} else if c.PrefixLength > 0 {
		prefixes = []netip.Prefix{netip.PrefixFrom(netip.IPv6Unspecified(), c.PrefixLength)}
	}
	d := &dhcpv6.OptIAPD{IaId: iaid}
	for _, p := range prefixes {
		d.Options.Add(&dhcpv6.OptIAPrefix{Prefix: &net.IPNet{IP: p.Addr().AsSlice(), Mask: net.CIDRMask(p.Bits(), 128)}})
	}
	return d
}

// parseMessage leaves out the options that are malformed. The library would refuse the whole
// message, and a mistyped search list would then cost the lease.
func parseMessage(b []byte) (*dhcpv6.Message, error) {
	const headerLen, optionHeaderLen = 4, 4
	m, err := dhcpv6.MessageFromBytes(b[:min(len(b), headerLen)])
	if err != nil {
		return nil, err
	}
	for b = b[headerLen:]; len(b) > 0; {
		if len(b) < optionHeaderLen || len(b)-optionHeaderLen < int(binary.BigEndian.Uint16(b[2:])) {
			return nil, io.ErrUnexpectedEOF
		}
		code, end := dhcpv6.OptionCode(binary.BigEndian.Uint16(b)), optionHeaderLen+int(binary.BigEndian.Uint16(b[2:]))
		if o, err := dhcpv6.ParseOption(code, b[optionHeaderLen:end]); err == nil {
			m.AddOption(o)
		}
		b = b[end:]
	}
	return m, nil
}

// isForUs makes the checks of RFC 8415 sections 16.3 and 16.10.
func (c *Client) isForUs(m *dhcpv6.Message) bool {
	client := m.Options.ClientID()
	return client != nil && slices.Equal(client.ToBytes(), c.duid.ToBytes()) && m.Options.ServerID() != nil
}

func isNotOnLink(m *dhcpv6.Message) bool {
	status := m.Options.Status()
	return status != nil && status.StatusCode == iana.StatusNotOnLink
}

// readLongestPauses keeps a valid SOL_MAX_RT or INF_MAX_RT (RFC 8415 sections 21.24 and 21.25).
func (c *Client) readLongestPauses(m *dhcpv6.Message) {
	for _, code := range []dhcpv6.OptionCode{dhcpv6.OptionSolMaxRT, dhcpv6.OptionInfMaxRT} {
		if o := m.GetOneOption(code); o != nil && len(o.ToBytes()) == 4 {
			if limit := time.Duration(binary.BigEndian.Uint32(o.ToBytes())) * time.Second; limit >= time.Minute && limit <= 24*time.Hour {
				c.longestPauses[code] = limit
			}
		}
	}
}

// readGrant returns what a message grants. It returns nil if the message is a refusal, or does
// not mention the delegation that was asked for.
func (c *Client) readGrant(m *dhcpv6.Message, now time.Time) *grant {
	if status := m.Options.Status(); status != nil && status.StatusCode != iana.StatusSuccess {
		return nil
	}
	g := &grant{server: m.Options.ServerID(), preference: m.Options.Preference()}
	if c.config.OnLink {
		const usual, shortest = 24 * time.Hour, 10 * time.Minute // RFC 8415 section 21.23
		g.renewAt = now.Add(max(m.Options.InformationRefreshTime(usual), shortest))
	} else {
		delegations := m.Options.IAPD()
		i := slices.IndexFunc(delegations, func(d *dhcpv6.OptIAPD) bool { return d.IaId == iaid && (d.T1 <= d.T2 || d.T2 == 0) })
		if i < 0 {
			return nil
		}
		if status := delegations[i].Options.Status(); status != nil {
			g.forgotten = status.StatusCode == iana.StatusNoBinding
		}
		g.readPrefixes(delegations[i], now)
	}
	c.readOptions(m, &g.Lease)
	return g
}

func (c *Client) readOptions(m *dhcpv6.Message, l *Lease) {
	for _, code := range c.config.Options {
		for _, o := range m.GetOption(dhcpv6.OptionCode(code)) {
			l.Options = append(l.Options, s46.NewOption(code, o.ToBytes()))
		}
	}
	for _, server := range m.Options.DNS() {
		l.DNS = append(l.DNS, addr.Read6(server).Addr())
	}
	l.DNS = usableServers(l.DNS)
	if names := m.Options.DomainSearchList(); names != nil {
		l.Search = usableNames(names.Labels)
	}
	if o := m.GetOneOption(dhcpv6.OptionAFTRName); o != nil && c.config.AFTR {
		var err error
		if l.AFTRName, err = parseAFTRName(o.ToBytes()); err != nil {
			c.log.Warn().Msgf("discarded the AFTR-Name option: %v", err)
		}
	}
}

// readPrefixes keeps the valid prefixes, and sets the times by those that are to be used.
func (g *grant) readPrefixes(d *dhcpv6.OptIAPD, now time.Time) {
	named := slices.DeleteFunc(d.Options.Prefixes(), func(p *dhcpv6.OptIAPrefix) bool {
		// A length above 128 leaves no mask.
		return p.Prefix == nil || p.Prefix.Mask == nil || p.PreferredLifetime > p.ValidLifetime || !addr.Read6(p.Prefix.IP).Routable()
	})
	valid := slices.DeleteFunc(named, func(p *dhcpv6.OptIAPrefix) bool { return p.ValidLifetime == 0 })
	g.withdrawn = len(valid) < len(named)
	var held []Prefix
	for _, p := range valid {
		bits, _ := p.Prefix.Mask.Size()
		prefix := netip.PrefixFrom(addr.Read6(p.Prefix.IP).Addr(), bits).Masked()
		held = append(held, Prefix{prefix, now.Add(p.PreferredLifetime), now.Add(p.ValidLifetime)})
	}
	g.hold(held, now)
	life, preferred := time.Duration(math.MaxInt64), time.Duration(math.MaxInt64)
	for i, p := range valid {
		if slices.Contains(g.Prefixes, held[i].Prefix) {
			life, preferred = min(life, p.ValidLifetime), min(preferred, cmp.Or(p.PreferredLifetime, p.ValidLifetime))
		}
	}
	// The client chooses T1 and T2 if the server leaves them open (RFC 8415 section
	// 21.21), or sets them too late.
	t1, t2 := d.T1, d.T2
	if t2 == 0 || t2 >= life {
		t2 = preferred / 5 * 4
	}
	if t1 == 0 || t1 >= t2 {
		t1 = min(preferred/2, t2/8*5)
	}
	g.renewAt, g.rebindAt, g.expiresAt = now.Add(t1), now.Add(t2), now.Add(life)
}
