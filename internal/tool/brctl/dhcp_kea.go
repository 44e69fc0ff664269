package brctl

import (
	"bufio"
	"encoding/hex"
	"fmt"
	"iter"
	"net"
	"net/netip"
	"slices"
	"strings"

	"mapbr/addr"
	"mapbr/internal/format/s46"
	"mapbr/internal/format/textfile"
	"mapbr/internal/tool/cli"
	"mapbr/rules"
)

// keaMembers are the members of Kea's Dhcp6 object, except "reservations", which
// follows them. Options are given as bytes, because Kea's own syntax cannot give
// two rules different port parameters.
type keaMembers struct {
	Definitions        []keaDefinition `json:"option-def,omitempty"`
	Options            []keaOption     `json:"option-data,omitempty"`
	Classes            []keaClass      `json:"client-classes,omitempty"`
	GlobalReservations bool            `json:"reservations-global,omitempty"`
}

type keaDefinition struct {
	Name  string `json:"name"`
	Code  uint16 `json:"code"`
	Space string `json:"space"`
	Type  string `json:"type"`
}

type keaOption struct {
	Code    uint16     `json:"code"`
	Space   string     `json:"space"`
	CSV     bool       `json:"csv-format"`
	Data    string     `json:"data"`
	Context keaContext `json:"user-context"`
}

type keaContext struct {
	Domain string `json:"domain"`
}

type keaReservation struct {
	keaClient
	Prefixes []netip.Prefix `json:"prefixes"`
	Classes  []string       `json:"client-classes,omitempty"`
	Options  []keaOption    `json:"option-data"`
}

// A keaClient identifies a CE by its DUID or by its MAC address.
type keaClient struct {
	DUID string `json:"duid,omitempty"`
	MAC  string `json:"hw-address,omitempty"`
}

func (e *dhcpEncoder) printKea() error {
	var k keaMembers
	for _, o := range e.forRules {
		k.define(e.dialects[o.domain], o.Code)
	}
	var err error
	if e.classes {
		k.Classes = e.classify()
	} else if k.Options, err = e.globalOptions(); err != nil {
		return err
	}
	clients, err := readClients(e.clients)
	if err != nil {
		return err
	}
	if e.bindingCount == 0 {
		return cli.PrintJSON(e.cmd.OutOrStdout(), k)
	}

	bound := e.boundAddresses()
	e.survey(&k, bound, clients)
	var head strings.Builder
	if err := cli.PrintJSON(&head, k); err != nil {
		return err
	}
	out := bufio.NewWriter(e.cmd.OutOrStdout()) // it keeps its first error for Flush
	fmt.Fprintf(out, "%s,\n  \"reservations\": ", strings.TrimSuffix(head.String(), "\n}\n"))
	if err := e.printReservations(cli.NewJSONArray(out, "  "), bound, clients); err != nil {
		return err
	}
	fmt.Fprintln(out, "}")
	return out.Flush()
}

// globalOptions returns the containers of rules, for Kea to send to every client.
func (e *dhcpEncoder) globalOptions() (options []keaOption, err error) {
	for i, o := range e.forRules {
		if j := slices.IndexFunc(e.forRules[:i], func(other offer) bool { return other.Code == o.Code }); j >= 0 {
			return nil, oneOptionPerCode(e.forRules[j], o)
		}
		options = append(options, o.forKea())
	}
	if len(options) > 1 || len(options) == 1 && e.hasBindingOutside(e.forRules[0].domain) {
		e.warnf("a CE may get the options of several domains, and some CEs choose badly; --classes gives each only its own")
	}
	return options, nil
}

func (e *dhcpEncoder) hasBindingOutside(d *rules.Domain) bool {
	for s := range e.bindings {
		if s.Domain != d {
			return true
		}
	}
	return false
}

func oneOptionPerCode(a, b offer) error {
	if a.domain == b.domain {
		return fmt.Errorf("the rules of domain %q have several BR addresses, and Kea sends option %d only once; encode each pool with --prefix, or use --classes", a.domain.Name, a.Code)
	}
	return fmt.Errorf("domains %q and %q both need option %d, which Kea sends only once; choose with --domain or --prefix, or use --classes", a.domain.Name, b.domain.Name, a.Code)
}

// define adds the definition of an option's code, unless Kea knows it.
func (k *keaMembers) define(dialect s46.Dialect, code uint16) {
	if dialect != s46.RFC7598 && !slices.ContainsFunc(k.Definitions, func(d keaDefinition) bool { return d.Code == code }) {
		k.Definitions = append(k.Definitions, keaDefinition{"s46-" + string(dialect), code, "dhcp6", "binary"})
	}
}

func (o offer) forKea() keaOption {
	return keaOption{Code: o.Code, Space: "dhcp6", Data: hex.EncodeToString(o.Data), Context: keaContext{o.domain.Name}}
}

// boundAddresses returns the distinct IPv6 addresses of the bindings, sorted.
func (e *dhcpEncoder) boundAddresses() []addr.V6 {
	bound := make([]addr.V6, 0, e.bindingCount)
	for s := range e.bindings {
		bound = append(bound, addr.From6(s.IPv6Address))
	}
	slices.SortFunc(bound, addr.V6.Compare)
	return slices.Compact(bound)
}

// indexedBindings yields each binding with the index of its IPv6 address in bound.
// The index is -1 if an earlier binding has the same address.
func (e *dhcpEncoder) indexedBindings(bound []addr.V6) iter.Seq2[int, rules.Subscriber] {
	return func(yield func(int, rules.Subscriber) bool) {
		seen := make([]bool, len(bound))
		for s := range e.bindings {
			i, _ := slices.BinarySearchFunc(bound, addr.From6(s.IPv6Address), addr.V6.Compare)
			if seen[i] {
				i = -1
			} else {
				seen[i] = true
			}
			if !yield(i, s) {
				return
			}
		}
	}
}

// survey adds to k the members that the reservations need, and warns of each
// binding that gets no reservation or no real client.
func (e *dhcpEncoder) survey(k *keaMembers, bound []addr.V6, clients *clientList) {
	k.GlobalReservations = true
	nameless := 0
	for i, s := range e.indexedBindings(bound) {
		if i < 0 {
			e.warnf("%v has several bindings, and an option holds one; that of %v is left out", s.IPv6Address, s.IPv4.Addr())
			continue
		}
		if dialect := e.dialects[s.Domain]; dialect != s46.RFC7598 {
			k.define(dialect, e.codes.Of(dialect)[0])
		}
		if _, named := clients.find(bound[i]); !named {
			nameless++
		}
	}
	if nameless > 0 {
		e.warnf("%s reserved for the DUID 00:04 followed by the IPv6 address; set that on the CE, or give real ones with --clients",
			textfile.Plural(nameless, "binding"))
	}
}

// printReservations prints a reservation for each bound IPv6 address.
func (e *dhcpEncoder) printReservations(array *cli.JSONArray, bound []addr.V6, clients *clientList) error {
	for i, s := range e.indexedBindings(bound) {
		if i < 0 {
			continue
		}
		o, err := e.encodeBinding(s)
		if err != nil {
			return err
		}
		client, named := clients.find(bound[i])
		if !named {
			client = clientID{bytes: append([]byte{0, duidTypeUUID}, s.IPv6Address.AsSlice()...)}
		}
		prefix := netip.PrefixFrom(s.IPv6Address, int(e.delegatedLength)).Masked()
		if i > 0 && prefix.Contains(bound[i-1].Addr()) || i+1 < len(bound) && prefix.Contains(bound[i+1].Addr()) {
			prefix = netip.PrefixFrom(s.IPv6Address, 128) // two reservations cannot share a prefix
		}
		reservation := keaReservation{keaClient: client.forKea(), Prefixes: []netip.Prefix{prefix}, Options: []keaOption{o.forKea()}}
		if e.classes {
			reservation.Classes = []string{boundClass}
		}
		if err := array.Add(reservation); err != nil {
			return err
		}
	}
	return array.Close()
}

const duidTypeUUID = 4 // RFC 6355

func (c clientID) forKea() keaClient {
	text := net.HardwareAddr(c.bytes).String() // hex with colons, whatever the length
	if c.isMAC {
		return keaClient{MAC: text}
	}
	return keaClient{DUID: text}
}
