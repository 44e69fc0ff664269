package brctl

import (
	"bufio"
	"cmp"
	"encoding/hex"
	"errors"
	"fmt"
	"net/netip"

	"github.com/spf13/cobra"

	"mapbr/internal/format/s46"
	"mapbr/internal/format/textfile"
	"mapbr/internal/tool/cli"
	"mapbr/rules"
)

// An offer is an option for the subscribers of some rules, or of one binding.
type offer struct {
	s46.Option
	domain *rules.Domain

	// These are set only for rules.
	relay netip.Addr // not in MAP-T
	pools []netip.Prefix
}

// A dhcpEncoder keeps the options of rules. It makes those of bindings as it
// prints them, because there may be millions.
type dhcpEncoder struct {
	*dhcpOptions
	cmd            *cobra.Command
	domain, format string

	classes         bool
	clients         string
	delegatedLength uint8

	table        *rules.Table
	dialects     map[*rules.Domain]s46.Dialect // of the domains to encode
	forRules     []offer
	bindingCount int
}

const explicitPSIDAdvice = "an explicit PSID in a MAP rule, which OpenWrt refuses; serve such CEs from a domain with mode = \"lw4o6\""

func dhcpEncodeCommand(opts *dhcpOptions) *cobra.Command {
	e := &dhcpEncoder{dhcpOptions: opts}
	e.cmd = &cobra.Command{
		Use:   "encode --config FILE",
		Short: "Print a configuration's rules and bindings as DHCPv6 options",
		Long: `encode prints the options that make CEs agree with the relay.

--format kea prints members for Kea's Dhcp6 object, with a host reservation for
each binding. With --classes, each domain's option is in a client class, for its
own subnets or pools to require, so that no CE gets another domain's.
--format hex prints each option on a line, code and length included.`,
		Example: `  brctl dhcp encode --config mapbr.toml --domain home > softwire.json
  brctl dhcp encode --config mapbr.toml --classes > softwire.json
  brctl dhcp encode --config mapbr.toml --dialect draft-04 --format hex
  brctl dhcp encode --config mapbr.toml --prefix 2001:db8:b4::/56 --format hex`,
		Args: cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error { return e.run() },
	}
	flags := e.cmd.Flags()
	flags.StringVar(&e.domain, "domain", "", "only the domain of this `name`")
	flags.StringVar(&e.format, "format", "kea", "kea or hex")
	flags.BoolVar(&e.classes, "classes", false, "put each domain's option in a Kea class of its own, and none in the global scope")
	flags.StringVar(&e.clients, "clients", "", "a CSV `file` that gives each binding's ipv6 a duid or a hw_address")
	flags.Uint8Var(&e.delegatedLength, "delegated-length", 56, "the `length` of the prefix to reserve around a binding's address")
	return e.cmd
}

func (e *dhcpEncoder) run() error {
	switch {
	case e.config == "":
		return cli.Usagef("--config is needed")
	case e.format != "kea" && e.format != "hex":
		return cli.Usagef("--format is kea or hex, not %s", textfile.Quote(e.format))
	case e.classes && e.format != "kea":
		return cli.Usagef("--classes is only for --format kea")
	case e.delegatedLength < 1 || e.delegatedLength > 128:
		return cli.Usagef("--delegated-length is from 1 to 128")
	}
	c, err := loadShowingProgress(e.cmd, e.config)
	if err != nil {
		return err
	}
	e.table = c.Table
	if err := e.prepare(); err != nil {
		return err
	}
	if e.format == "kea" {
		return e.printKea()
	}
	return e.printHex()
}

func (e *dhcpEncoder) warnf(format string, args ...any) {
	e.cmd.PrintErrf("warning: "+format+"\n", args...)
}

// prepare encodes the rules and counts the bindings. It finds every error of
// encoding, so that a command that fails prints nothing.
func (e *dhcpEncoder) prepare() (err error) {
	domains := e.table.Domains()
	if e.dialects, err = e.chooseDomains(domains); err != nil {
		return err
	}
	for i := range domains {
		if d := &domains[i]; e.dialects[d] != "" {
			if err := e.encodeRules(d); err != nil {
				return err
			}
		}
	}
	if err := e.checkBindings(); err != nil {
		return err
	}
	switch {
	case len(e.forRules)+e.bindingCount > 0:
		return nil
	case e.prefix.IsValid():
		return fmt.Errorf("no rule or binding covers %v", e.prefix)
	}
	return errors.New("there is no rule or binding to encode")
}

// chooseDomains returns the dialect of each domain that is to be encoded.
func (e *dhcpEncoder) chooseDomains(all []rules.Domain) (map[*rules.Domain]s46.Dialect, error) {
	chosen := map[*rules.Domain]s46.Dialect{}
	for i := range all {
		d := &all[i]
		switch dialect := cmp.Or(e.dialect, s46.DefaultDialect(d.Mode)); {
		case e.domain != "" && d.Name != e.domain:
		case dialect.Has(d.Mode):
			chosen[d] = dialect
			if d.InterfaceID == rules.Draft03 && d.Mode != rules.FourRD && len(d.Rules) > 0 {
				e.warnf("no option can say that domain %q has interface_id = %q; set that on each CE", d.Name, d.InterfaceID)
			}
		case e.domain != "" || len(all) == 1:
			return nil, fmt.Errorf("domain %q is %v, for which the %s dialect has no option", d.Name, d.Mode, dialect)
		default:
			e.warnf("domain %q is left out: the %s dialect has no option for %v", d.Name, dialect, d.Mode)
		}
	}
	if e.domain != "" && len(chosen) == 0 {
		return nil, fmt.Errorf("there is no domain %s; brctl check lists them", textfile.Quote(e.domain))
	}
	return chosen, nil
}

func (e *dhcpEncoder) encode(d *rules.Domain, c *s46.Container) (offer, error) {
	option, err := e.codes.Encode(c)
	if err != nil {
		return offer{}, fmt.Errorf("domain %q: %w", d.Name, err)
	}
	return offer{Option: option, domain: d}, nil
}

func (e *dhcpEncoder) encodeRules(d *rules.Domain) error {
	var refused []s46.Rule
	for _, c := range s46.ForRules(d, e.dialects[d]) {
		if e.prefix.IsValid() {
			if _, uncovered := c.BasicRule(e.prefix); uncovered != nil {
				continue
			}
		}
		o, err := e.encode(d, c)
		if err != nil {
			return err
		}
		if len(c.BRAddresses) > 0 {
			o.relay = c.BRAddresses[0]
		}
		for _, r := range c.Rules {
			o.pools = append(o.pools, r.IPv6Prefix)
		}
		e.forRules, refused = append(e.forRules, o), append(refused, c.ExplicitPSIDs()...)
	}
	if len(refused) > 0 {
		e.warnf("domain %q: %s, first %v, would send %s", d.Name, textfile.Plural(len(refused), "rule"), refused[0].IPv6Prefix, explicitPSIDAdvice)
	}
	return nil
}

// bindings yields the bindings that --domain and --prefix select.
func (e *dhcpEncoder) bindings(yield func(rules.Subscriber) bool) {
	for s := range e.table.Bindings() {
		if e.dialects[s.Domain] != "" && (!e.prefix.IsValid() || e.prefix.Contains(s.IPv6Address)) && !yield(s) {
			return
		}
	}
}

func (e *dhcpEncoder) encodeBinding(s rules.Subscriber) (offer, error) {
	return e.encode(s.Domain, s46.ForBinding(&s, e.dialects[s.Domain]))
}

// checkBindings counts the bindings, and encodes one of each kind. Within a domain,
// their options differ in form only by whether they have a PSID.
func (e *dhcpEncoder) checkBindings() error {
	type kind struct {
		domain *rules.Domain
		shared bool
	}
	checked := map[kind]bool{}
	for s := range e.bindings {
		e.bindingCount++
		k := kind{s.Domain, s.Ports.Length > 0}
		if checked[k] {
			continue
		}
		checked[k] = true
		c := s46.ForBinding(&s, e.dialects[s.Domain])
		if _, err := e.encode(s.Domain, c); err != nil {
			return err
		}
		if k.shared && len(c.ExplicitPSIDs()) > 0 {
			e.warnf("domain %q: each binding of a shared address would send %s", s.Domain.Name, explicitPSIDAdvice)
		}
	}
	return nil
}

// printHex prints the options of the rules. It prints those of the bindings instead
// if there are no rules, or if --prefix selects bindings.
func (e *dhcpEncoder) printHex() error {
	offers := func(yield func(offer, error) bool) {
		for _, o := range e.forRules {
			if !yield(o, nil) {
				return
			}
		}
	}
	if e.bindingCount > 0 && (len(e.forRules) == 0 || e.prefix.IsValid()) {
		offers = func(yield func(offer, error) bool) {
			for s := range e.bindings {
				if !yield(e.encodeBinding(s)) {
					return
				}
			}
		}
	} else if e.bindingCount > 0 {
		e.warnf("each binding has an option of its own; pick one with --prefix, or use --format kea")
	}
	type line struct {
		Domain string `json:"domain"`
		Hex    string `json:"hex"`
	}
	out := bufio.NewWriter(e.cmd.OutOrStdout())
	array := cli.NewJSONArray(out, "")
	for o, err := range offers {
		if err != nil {
			return err
		}
		if digits := hex.EncodeToString(o.Bytes()); e.json {
			err = array.Add(line{o.domain.Name, digits})
		} else {
			_, err = fmt.Fprintln(out, digits)
		}
		if err != nil {
			return err
		}
	}
	if e.json {
		return errors.Join(array.Close(), out.Flush())
	}
	return out.Flush()
}
