package config

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestAudit(t *testing.T) {
	const sound = home + homeRule
	const mapT = "[[domain]]\nmode = 'map-t'\nmtu = 1500\n"
	rule := func(ipv6, ipv4, rest string) string {
		return fmt.Sprintf("rule = [{ ipv6_prefix = '%s', ipv4_prefix = '%s', %s }]", ipv6, ipv4, rest)
	}
	const other = "\n[[domain]]\nmtu = 1500\nbr_address = '2001:db8:ffff::2'\n"
	for name, text := range map[string]string{
		"a rule of another domain takes addresses": sound + other +
			rule("2001:db8:100::/48", "192.0.2.64/26", "ea_length = 8") + " #! domain.rule.ipv4_prefix: cuts off 2001:db8:40::/42",
		"a rule takes ports": sound + other +
			rule("2001:db8:100::/56", "192.0.2.18/32", "ea_length = 0, psid = 13, psid_length = 6") + " #! domain.rule.ipv4_prefix: ports from 4 subscribers",
		"a rule takes prefixes": sound +
			"\n[[domain.rule]]\nipv6_prefix = '2001:db8:12::/48' #! domain.rule.ipv6_prefix: for 256 subscribers\nipv4_prefix = '198.51.100.0/24'\nea_length = 8",
		"a rule stands in for part of another": sound +
			"\n[[domain.rule]]\nipv6_prefix = '2001:db8:12::/48'\nipv4_prefix = '192.0.2.18/32'\nea_length = 8\nbr_address = '2001:db8:ffff::2'",
		"two domains serve the same homes": sound + other + rule("2001:db8::/40", "198.51.100.0/24", "ea_length = 16"),
		"bindings take ports": sound + other + "binding = [ \n" +
			"{ ipv4 = '192.0.2.18', psid = 52, psid_length = 8, ipv6 = '2001:db8:b400::1' }, #! domain.binding.ipv4: with 1 more, takes addresses or ports from 2 subscribers\n" +
			"{ ipv4 = '192.0.2.19', psid = 0, psid_length = 10, ipv6 = '2001:db8:b400::2' }]",
		"a binding has only ports that the rule leaves out": sound + other +
			"mode = 'lw4o6'\nbinding = [{ ipv4 = '192.0.2.18', psid = 0, psid_length = 6, ipv6 = '2001:db8:b400::1' }]",
		"a binding ends at a BR address": sound + other +
			"binding = [{ ipv4 = '198.51.100.9', ipv6 = '2001:db8:ffff::1' }] #! domain.binding.ipv6: own BR address",
		"a rule's own BR address is in its pool": other +
			rule("2001:db8::/40", "192.0.2.0/24", "ea_length = 16, br_address = '2001:db8:12:3400::1'") + " #! domain.rule.ipv6_prefix: subscriber 2001:db8:12:3400::/56",
		"one CE of many has the BR address": "[[domain]]\nmtu = 1500\nbr_address = '2001:db8:12:3400:0:c000:212:34'\n" +
			rule("2001:db8::/40", "192.0.2.0/24", "ea_length = 16") + " #! domain.rule.ipv6_prefix: 2001:db8:12:3400::/56 has the relay's own BR address",
		"the DMR prefix is in a pool": mapT + "dmr_prefix = '2001:db8:ff::/64' #! domain.dmr_prefix: subscriber 2001:db8:ff::/56\n" + homeRule,
		"the DMR prefix is multicast": mapT + "dmr_prefix = 'ff0e::/64' #! domain.dmr_prefix: cannot be routed\n" + homeRule,
		"part of a pool is unroutable": other +
			rule("2001:db8::/40", "169.0.0.0/8", "ea_length = 16") + " #! domain.rule.ipv4_prefix: 169.254.0.0/16 cannot be routed to subscribers, which cuts off 256 subscribers",
		"a /64 is a LAN":     other + rule("2001:db8::/48", "192.0.2.0/24", "ea_length = 16"),
		"a rule for one CE":  other + rule("2001:db8::1/128", "192.0.2.1/32", "ea_length = 0"),
		"a /65 is not a LAN": other + rule("2001:db8::/49", "192.0.2.0/24", "ea_length = 16") + " #! domain.rule.ea_length: a /48 or shorter",
		"a binding has the ICMP source": "icmp.source = '198.51.100.9' #! icmp.source: the subscriber 2001:db8:b400::1/128;" + other +
			"binding = [{ ipv4 = '198.51.100.9', ipv6 = '2001:db8:b400::1' }]",
		"a binding ends at a port of the relay": onePort + ipv4Side + "ipv6 = { address = '2001:db8:fffe::1/64', gateway = 'fe80::1' }" + other +
			"binding = [{ ipv4 = '198.51.100.9', ipv6 = '2001:db8:fffe::1' }] #! domain.binding.ipv6: one of the relay's ports",
		"a binding ends in a DMR prefix": mapT + "dmr_prefix = '2001:db8:eeee::/64'\n" + homeRule + other +
			"binding = [{ ipv4 = '198.51.100.9', ipv6 = '2001:db8:eeee::9' }] #! domain.binding.ipv6: lies in a dmr_prefix",
		"a side is in a pool": onePort + ipv4Side +
			"ipv6 = { address = '2001:db8:12:3400::1/64', gateway = 'fe80::1' } #! port.ipv6: the subscriber 2001:db8:12:3400::/56\n" + sound,
	} {
		t.Run(name, func(t *testing.T) {
			c, err := Parse("br.toml", []byte(text), Options{})
			require.NoError(t, err)
			assertMarked(t, text, c.Warnings)
		})
	}
}

// warningsWith returns the warnings of a domain that has one rule, and a file of further rules or bindings.
func warningsWith(t *testing.T, key, rows string) (warnings []string) {
	dir := t.TempDir()
	require.NoError(t, os.WriteFile(filepath.Join(dir, "rows.csv"), []byte(rows), 0o644))
	c, err := Parse(filepath.Join(dir, "br.toml"), []byte(home+key+" = 'rows.csv'\n"+homeRule), Options{})
	require.NoError(t, err)
	for _, w := range c.Warnings {
		warnings = append(warnings, strings.ReplaceAll(w.String(), dir+"/", ""))
	}
	return warnings
}

func TestAuditWarningsAreBounded(t *testing.T) {
	rows := "ipv6_prefix,ipv4_prefix,ea_length\n"
	for i := range maxAuditWarnings + 7 {
		rows += fmt.Sprintf("2001:db8:100:%x::/64,192.0.2.%d/32,0\n", i, i)
	}
	warnings := warningsWith(t, "rules_file", rows)
	require.Len(t, warnings, maxAuditWarnings+1)
	require.Contains(t, warnings[0], "br.toml: 7 more warnings")
	require.Contains(t, warnings[1], "rows.csv:2: ipv4_prefix: ")
}

func TestFilesThatLookCutShort(t *testing.T) {
	const header, row = "ipv4,ipv6", "198.51.100.9,2001:db8:b400::1"
	for _, c := range []struct {
		key, rows string
		want      []string
	}{
		{"bindings_file", header + "\n" + row + "\n", nil},
		{"bindings_file", header + "\r" + row + "\r", nil},
		{"bindings_file", header + "\r\n" + row + "\r\n\x1a", nil},
		{"bindings_file", header + "\n" + row, []string{"rows.csv:2: the file ends in the middle of this line"}},
		{"bindings_file", header + "\n" + row + "\n# the nor", []string{"rows.csv:3: the file ends in the middle"}},
		{"bindings_file", header + "\n# none\n", []string{"rows.csv: is empty: it has a header and no bindings"}},
		{"bindings_file", header, []string{"rows.csv: is empty", "rows.csv:1: the file ends in the middle"}},
		{"rules_file", "ipv6_prefix,ipv4_prefix,ea_length\n", []string{"rows.csv: is empty: it has a header and no rules"}},
		{"rules_file", "ipv6_prefix,ipv4_prefix,ea_length\n2001:db8:100::/40,198.51.100.0/24,1", []string{"rows.csv:2: the file ends in the middle"}},
	} {
		warnings := warningsWith(t, c.key, c.rows)
		require.Len(t, warnings, len(c.want), c.rows)
		for i, want := range c.want {
			require.Contains(t, warnings[i], want)
		}
	}
}
