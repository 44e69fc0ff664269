package config

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"mapbr/filter"
)

func withFilters(filters string) string { return home + homeRule + "\n" + filters }

func TestFiltersAreRead(t *testing.T) {
	c, err := Parse("br.toml", []byte(withFilters(`
[[filter]]
name = "all-keys"
action = "Limit"
direction = "from_subscribers"
protocol = ["TCP", 17, "132"]
remote = ["10.0.0.0/8", " 1.2.3.4 "]
remote_port = [25, "465 - 587", "53"]
subscriber = ["2001:db8:12:3400::/56", "192.0.2.18:1236", "192.0.2.19"]
subscriber_port = 1232
rate = "1.5 Mbit/s"
burst = "2s"
[[filter]]
action = "pass"`)), Options{})
	require.NoError(t, err)
	assert.Empty(t, c.Warnings)
	prefix := netip.MustParsePrefix
	assert.Equal(t, []filter.Filter{{
		Name: "all-keys", Action: filter.Limit, Direction: []filter.Direction{filter.FromSubscribers}, Protocol: []uint8{6, 17, 132},
		Remote:     []netip.Prefix{prefix("10.0.0.0/8"), prefix("1.2.3.4/32")},
		RemotePort: []filter.PortRange{{First: 25, Last: 25}, {First: 465, Last: 587}, {First: 53, Last: 53}},
		Subscriber: []filter.Subscriber{
			{Prefix: prefix("2001:db8:12:3400::/56")}, {Prefix: prefix("192.0.2.18/32"), Port: 1236, HasPort: true}, {Prefix: prefix("192.0.2.19/32")},
		},
		SubscriberPort: []filter.PortRange{{First: 1232, Last: 1232}},
		Rate:           filter.Rate{PerSecond: 1_500_000, Bits: true}, Burst: 2 * time.Second,
	}, {Name: "filter2", Action: filter.Pass}}, c.Filters)
}

func TestRates(t *testing.T) {
	for text, want := range map[string]struct {
		rate  string
		burst time.Duration
	}{
		"1000pps": {"1000pps", 100 * time.Millisecond}, "2.5 kpps": {"2500pps", 100 * time.Millisecond}, "1Mpps": {"1000000pps", 100 * time.Millisecond},
		"20pps": {"20pps", 500 * time.Millisecond}, "1pps": {"1pps", time.Second},
		"50Mbit": {"50Mbit", 100 * time.Millisecond}, "50 Mbps": {"50Mbit", 100 * time.Millisecond}, "1.1gbit": {"1100Mbit", 100 * time.Millisecond},
		"600kbit/s": {"600kbit", 200 * time.Millisecond}, "9600bit": {"9600bit", time.Second},
	} {
		rate, err := parseRate(text)
		require.NoError(t, err)
		assert.Equal(t, []any{want.rate, want.burst}, []any{rate.String(), defaultBurst(rate)}, text)
	}
	for _, text := range []string{"", "1000", "pps", "50MB", "50MBps", "50MB/s", "5Tbit", "0pps", "-1pps", "0.5pps", "1.5pps", "1,000pps", "NaNpps", "999bit", "101Gbit"} {
		_, err := parseRate(text)
		assert.Error(t, err, text)
	}
}

func TestBadFilters(t *testing.T) {
	text := withFilters(`
[[filter]] #! filter.action: is missing
name = "a"
rate = "5pps"
[[filter]]
name = "A" #! filter.name: is taken by line
action = "deny" #! filter.action: "pass", "drop", "limit"
direction = "in" #! filter.direction: "from_subscribers", "to_subscribers"
protocol = [256, #! filter.protocol: from 0 to 255
  "smtp"] #! filter.protocol: such as "tcp"
remote = ["10.0.0.0/8",
  "10.0.0.1/8", #! filter.remote: write 10.0.0.0/8
  "2001:db8::/32"] #! filter.remote: not an IPv4 prefix
remote_port = [25,
  65536, #! filter.remote_port: 0 to 65535
  -1, #! filter.remote_port: 0 to 65535
  "587-465", #! filter.remote_port: write "465-587"
  "25,26"] #! filter.remote_port: is not a port
subscriber = ["2001:db8:12:3400::/48", #! filter.subscriber: host bits
  "alice"] #! filter.subscriber: is not an address
port = 25 #! filter.port: unknown key
[[filter]] #! filter.rate: is missing
action = "limit"
[[filter]]
action = "limit"
rate = 1000 #! filter.rate: such as "1000pps"
burst = "2m" #! filter.burst: out of range
[[filter]]
action = "drop"
rate = "5pps" #! filter.rate: is only for action = "limit"`)
	_, err := Parse("br.toml", []byte(text), Options{})
	var problems Problems
	require.ErrorAs(t, err, &problems)
	assertMarked(t, text, problems)
}

func TestFiltersThatCanNeverMatch(t *testing.T) {
	const drop = "[[filter]]\naction = 'drop'\n"
	const shadowed = "[[filter]] #! filter: decided earlier, by "
	const bindings = "[[domain.binding]]\nipv4 = '198.51.100.9'\nipv6 = '2001:db8:b400::1'\n" +
		"[[domain.binding]]\nipv4 = '198.51.100.10'\nipv6 = '2001:db8:b400::2'\npsid = 1\npsid_length = 8\n"
	for name, filters := range map[string]string{
		"after one for everything": drop + shadowed + "\"filter1\" (line\naction = 'pass'",
		"within an earlier one": drop + "remote = '10.0.0.0/8'\nremote_port = '1-1023'\n" +
			shadowed + "\"filter1\"\naction = 'pass'\nprotocol = 'tcp'\nremote = '10.1.0.0/16'\nremote_port = 25",
		"within two between them": drop + "remote = '10.0.0.0/9'\n" + drop + "protocol = 'gre'\nremote = '11.0.0.0/8'\n" + drop + "remote = '10.128.0.0/9'\n" +
			shadowed + "\"filter1\" (line 10), \"filter3\" (line 17);\naction = 'pass'\nremote = '10.0.0.0/8'",
		"after both directions":                 drop + "direction = 'to_subscribers'\n" + drop + "direction = 'from_subscribers'\n" + shadowed + "\"filter1\"\naction = 'pass'",
		"the same home by its port":             drop + "subscriber = '2001:db8:12::/48'\n" + shadowed + "\"filter1\"\naction = 'pass'\nsubscriber = '192.0.2.18:1232'",
		"an exception that comes first":         "[[filter]]\naction = 'pass'\nsubscriber = '192.0.2.18:1232'\nremote_port = 25\n" + drop + "remote_port = 25",
		"an exception that comes last":          drop + "remote_port = 25\n" + shadowed + "\"filter1\"\naction = 'pass'\nsubscriber = ['2001:db8:12:3400::/56', '192.0.2.19:1232', '192.0.2.20']\nremote_port = 25",
		"one port is left":                      drop + "remote_port = ['0-24', '26-65535']\n" + drop + "protocol = 'tcp'",
		"ICMP is left":                          drop + "remote_port = '0-65535'\n" + drop,
		"an empty list":                         drop + "remote = [] #! filter.remote: this list is empty",
		"ports without a protocol that has any": drop + "protocol = ['icmp', 'gre'] #! filter.protocol: it names ports\nremote_port = 8",
		"one protocol has ports":                drop + "protocol = ['icmp', 'udp']\nremote_port = 8",
		"addresses that are never routed":       drop + "remote = ['127.0.0.0/8', '224.0.0.0/3'] #! filter.remote: before any filter",
		"some addresses are routed":             drop + "remote = '0.0.0.0/1'",
		"a port that nobody has":                drop + "subscriber_port = 25 #! filter.subscriber_port: a server's port is remote_port",
		"a whole address has it":                bindings + drop + "subscriber_port = 25",
		"a neighbour's port":                    drop + "subscriber = '2001:db8:12:3400::/56'\nsubscriber_port = 1236 #! filter.subscriber_port: no subscriber that it is for",
		"a port of many homes":                  drop + "subscriber = '2001:db8:12::/48'\nsubscriber_port = 1236",
		"another binding's port":                bindings + drop + "subscriber = '198.51.100.10'\nsubscriber_port = 80 #! filter.subscriber_port: no subscriber that it is for",
		"a port of one of the bindings":         bindings + drop + "subscriber = '2001:db8:b400::/64'\nsubscriber_port = 80",
		"nobody":                                drop + "subscriber = ['198.51.100.0/24', '3fff::/20', '192.0.2.18:80'] #! filter.subscriber: can never match: no rule or binding",
		"one of the list is nobody":             drop + "subscriber = ['192.0.2.18', '3fff::/20'] #! filter.subscriber: covers 3fff::/20;",
		"a prefix that holds the pool":          drop + "subscriber = ['2000::/3', '192.0.0.0/8']",
	} {
		t.Run(name, func(t *testing.T) {
			c, err := Parse("br.toml", []byte(withFilters(filters)), Options{})
			require.NoError(t, err)
			assertMarked(t, withFilters(filters), c.Warnings)
		})
	}
}

func TestFiltersThatDoNotFitAreRefused(t *testing.T) {
	// The two files have about the same size, but only in one of them does each filter need a row.
	var narrow, wide strings.Builder
	for i := range 5000 {
		remote := fmt.Sprintf("'10.%d.%d.0/24'", i>>8, i&255)
		fmt.Fprintf(&narrow, "%40s,\n", remote)
		fmt.Fprintf(&wide, "[[filter]]\naction='drop'\nremote=%s\n", remote)
	}
	room := Options{CheckMemory: func(bytes int64) error {
		if bytes > 20<<20 {
			return errors.New("is too large")
		}
		return nil
	}}
	_, err := Parse("br.toml", []byte(withFilters("[[filter]]\naction='drop'\nremote=["+narrow.String()+"]")), room)
	require.NoError(t, err)
	_, err = Parse("br.toml", []byte(withFilters(wide.String())), room)
	require.EqualError(t, err, "br.toml: the configuration has 5,000 filters, and is too large")
}

func TestTheExampleOfFiltersDrawsNoWarning(t *testing.T) {
	page, err := os.ReadFile("../docs/filters.md")
	require.NoError(t, err)
	example := regexp.MustCompile("(?s)```toml\n(.*?)```").FindSubmatch(page)[1]
	c, err := Parse("example", []byte(withFilters("[[domain.binding]]\nipv4 = '198.51.100.9'\nipv6 = '2001:db8:b400::1'\n"+string(example))), Options{})
	require.NoError(t, err)
	assert.Len(t, c.Filters, 3)
	assert.Empty(t, c.Warnings)
}
