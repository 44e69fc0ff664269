package history

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	bolt "go.etcd.io/bbolt"

	"mapbr/config"
	"mapbr/rules"
)

var noon = time.Date(2026, 3, 9, 12, 0, 0, 0, time.UTC)

func newStore(t *testing.T) *Store {
	s, err := Open(t.TempDir())
	require.NoError(t, err)
	t.Cleanup(s.Close)
	return s
}

// sharedBindings returns n bindings, of which 64 share an address. Their CEs do not compress.
func sharedBindings(n int, seed byte) []rules.Binding {
	bindings, random := make([]rules.Binding, n), rand.NewChaCha8([32]byte{seed})
	for i := range bindings {
		bindings[i] = rules.Binding{IPv4: [4]byte{100, 64, byte(i >> 14), byte(i >> 6)}, PSID: uint16(i % 64), PSIDLength: 6, IPv6: [16]byte{0x20, 1}}
		_, _ = random.Read(bindings[i].IPv6[4:])
	}
	return bindings
}

func appendBindings(t *testing.T, s *Store, at time.Time, bindings []rules.Binding) {
	t.Helper()
	c, err := config.Parse("mapbr.toml", []byte("[[domain]]\nmode = 'lw4o6'\nbr_address = '2001:db8:ffff::1'\n"), config.Options{
		Records: func(string) ([]rules.Rule, []rules.Binding) { return nil, bindings },
	})
	require.NoError(t, err)
	files := FilesOf(c)
	require.NoError(t, s.Append(Entry{Revision: Revision{Number: s.Last().Number + 1, Time: at, Files: files.ID}, NewFiles: files}))
}

func used(t *testing.T, s *Store) (bytes int) {
	require.NoError(t, s.view(func(tx *bolt.Tx) error { bytes = s.usedBytes(tx); return nil }))
	return bytes
}

func TestARevisionCostsWhatItChanged(t *testing.T) {
	s, bindings := newStore(t), sharedBindings(100_000, 0)
	appendBindings(t, s, noon, bindings)
	first := used(t, s)

	changed := slices.Delete(slices.Clone(bindings), 10, 11) // all that follow move up
	changed[50_000].IPv6[15]++
	slices.Reverse(changed)
	appendBindings(t, s, noon.Add(time.Hour), changed)
	assert.Less(t, used(t, s)-first, first/10)

	// Chunks end anywhere, also within an address.
	for i := 0; i < len(bindings); i += 211 {
		b := bindings[i]
		answer, err := s.Lookup(fmt.Sprint(netip.AddrFrom4(b.IPv4), ":", int(b.PSID)<<10), Moment{Time: noon}, noon)
		require.NoError(t, err)
		require.Equal(t, b.IPv6, answer.IPv6Address.As16())
	}
	answer, err := s.Lookup(netip.AddrFrom16(bindings[10].IPv6).String(), Moment{Revision: 1}, noon)
	require.NoError(t, err)
	assert.Equal(t, []any{10, noon, noon.Add(time.Hour)}, []any{answer.PSID, answer.From, answer.Until})
	_, err = s.Lookup("100.64.0.0:10240", Moment{Revision: 2}, noon)
	assert.ErrorContains(t, err, "in revision 2, 100.64.0.0 is shared, and no binding or rule has port 10240")
}

func TestPruningBoundsTheAgeAndTheSize(t *testing.T) {
	s := newStore(t)
	for i := range 12 {
		appendBindings(t, s, noon.AddDate(0, 0, i), sharedBindings(5000, byte(i)))
	}
	oldest := func() uint64 {
		list, err := s.List(0, 0, 1)
		require.NoError(t, err)
		_, err = s.Load(list[0].Number, "mapbr.toml")
		require.NoError(t, err)
		return list[0].Number
	}
	cutoff := noon.AddDate(0, 0, 2).Add(time.Hour)
	_, err := s.Prune(cutoff, 1<<30)
	require.NoError(t, err)
	assert.EqualValues(t, 3, oldest(), "the revision that was in force at the cutoff stays")
	_, err = s.Lookup("100.64.0.0:1", Moment{Time: noon.AddDate(0, 0, 1)}, cutoff)
	assert.ErrorContains(t, err, "not in the history, which begins at 2026-03-11T12:00:00Z")

	limit := used(t, s) / 2
	_, err = s.Prune(time.Time{}, limit)
	require.NoError(t, err)
	assert.LessOrEqual(t, used(t, s), limit)
	assert.Less(t, oldest(), uint64(11))

	_, err = s.Prune(noon.AddDate(9, 0, 0), 1)
	require.NoError(t, err)
	assert.EqualValues(t, 12, oldest(), "the latest always stays")
}

func TestPruningFoldsLiveChangesThatCancel(t *testing.T) {
	s, bindings := newStore(t), sharedBindings(2, 0)
	appendBindings(t, s, noon, nil)
	stays, flaps := Binding{"domain1", bindings[0]}, Binding{"domain1", bindings[1]}
	var entries []Entry
	for i := range 3 * pruneBatch {
		r := Revision{Number: uint64(i + 2), Time: noon, Files: s.Last().Files, LiveChanges: 2 - i%2}
		entries = append(entries, Entry{Revision: r, Edits: Live{flaps: Sign(i%2 == 0)}})
	}
	entries[0].Edits[stays] = Bound
	require.NoError(t, s.Append(entries...))
	_, err := s.Prune(noon.Add(1), 1<<30)
	require.NoError(t, err)
	live, err := s.Live(s.Last().Number)
	require.NoError(t, err)
	assert.Equal(t, Live{stays: Bound}, live)
	require.NoError(t, s.view(func(tx *bolt.Tx) error {
		assert.Equal(t, 1, tx.Bucket(liveBucket).Stats().KeyN)
		return nil
	}))
}

func TestALookupGuessesNothingAboutTime(t *testing.T) {
	s, now := newStore(t), noon.Add(9*time.Hour)
	early, late := sharedBindings(2, 1), sharedBindings(2, 2)
	late[0] = early[0]
	appendBindings(t, s, noon, early)
	appendBindings(t, s, noon.Add(2*time.Hour), early)
	appendBindings(t, s, noon.Add(time.Hour), late) // the clock was set back
	appendBindings(t, s, noon.Add(4*time.Hour), late)
	const same, differing = "100.64.0.0:1", "100.64.0.0:1024"
	for _, c := range []struct {
		query    string
		after    time.Duration
		revision uint64
		err      string
	}{
		{differing, -1, 0, "not in the history"},
		{differing, 0, 1, ""},
		{differing, time.Hour - 1, 1, ""},
		{differing, 90 * time.Minute, 0, "falls in revisions 1 and 3, whose answers differ"},
		{same, 90 * time.Minute, 3, ""},
		{differing, 3 * time.Hour, 0, "falls in revisions 2 and 3, whose answers differ"},
		{differing, 4 * time.Hour, 4, ""},
		{differing, 10 * time.Hour, 0, "in the future"},
	} {
		answer, err := s.Lookup(c.query, Moment{Time: noon.Add(c.after)}, now)
		if assert.Equal(t, c.revision, answer.Revision, "%+v: %v", c, err); c.err != "" {
			assert.ErrorContains(t, err, c.err)
		}
	}
}

func TestAStartWithADeadClockGivesNoWrongAnswer(t *testing.T) {
	s, now := newStore(t), noon.AddDate(1, 0, 0)
	first, other := sharedBindings(1, 1), sharedBindings(1, 2)
	appendBindings(t, s, noon, first)
	appendBindings(t, s, time.Unix(10, 0), other)
	appendBindings(t, s, time.Unix(20, 0), first)
	appendBindings(t, s, now, first)
	deleted, err := s.Prune(noon.AddDate(0, 1, 0), 1<<30)
	require.NoError(t, err)
	assert.Zero(t, deleted, "revision 1 may have been in force at the cutoff")

	_, err = s.Lookup("100.64.0.0:1", Moment{Time: noon.Add(-time.Hour)}, now)
	assert.ErrorContains(t, err, "not in the history, which begins at 2026")
	_, err = s.Lookup("100.64.0.0:1", Moment{Time: noon.Add(time.Hour)}, now)
	assert.ErrorContains(t, err, "falls in revisions 2 and 3")
	_, err = s.Lookup("100.64.0.0:1", Moment{Time: now}, now)
	assert.NoError(t, err)
}

func TestATimeNeedsItsZone(t *testing.T) {
	for _, text := range []string{
		"2026-03-09T12:00:00Z", "2026-03-09t12:00:00.000z", "2026-03-09T13:00:00+01:00", " 2026-03-09 13:00:00 +01:00",
		"2026-03-09 07:00:00-0500", "2026-03-09 12:00:00 UTC", "2026-03-09 12:00:00+00",
	} {
		got, err := ParseTime(text)
		assert.True(t, err == nil && got.Equal(noon), "%q: %v, %v", text, got, err)
	}
	for _, text := range []string{"", "2026-03-09", "2026-03-09T12:00:00", "2026-03-09 12:00:00 CET", "09/03/2026 12:00:00Z", "1773057600"} {
		_, err := ParseTime(text)
		assert.Error(t, err, text)
	}
}

func TestANewerFormatIsLeftAlone(t *testing.T) {
	dir := t.TempDir()
	s, err := Open(dir)
	require.NoError(t, err)
	require.NoError(t, s.update(func(tx *bolt.Tx) error { return tx.Bucket(metaBucket).Put(formatKey, []byte("2")) }))
	_, err = OpenReadOnly(dir)
	require.ErrorIs(t, err, ErrInUse)
	s.Close()
	_, err = Open(dir)
	assert.ErrorContains(t, err, `the store has format "2"`)
}

const (
	home = `[[domain]]
name = "home"
br_address = "2001:db8:ffff::1"
mtu = 1500
rule = [{ipv6_prefix = "2001:db8::/40", ipv4_prefix = "192.0.2.0/24", ea_length = 16}, {ipv6_prefix = "2001:db8:100::/40", ipv4_prefix = "203.0.113.0/24", ea_length = 8}]
`
	lw = `[[domain]]
name = "lw"
mode = "lw4o6"
br_address = "2001:db8:ffff::2"
binding = [{ipv4 = "198.51.100.1", ipv6 = "2001:db8:b4::1", psid = 1, psid_length = 4}, {ipv4 = "198.51.100.2", ipv6 = "2001:db8:b4::2"}]
`
)

func parse(t *testing.T, text string) *config.Config {
	t.Helper()
	c, err := config.Parse("mapbr.toml", []byte(text), config.Options{})
	require.NoError(t, err)
	return c
}

func TestTheHashDependsOnMeaningAlone(t *testing.T) {
	hash := func(text string) string { return HashOf(parse(t, text).Table).String() }
	want := hash(home + lw)
	assert.Equal(t, "dbadd0ff9c5fe48ed47cf19aeeaf6500e8276db7971ebf3356ce7fac25617f61", want, "relays of different versions must agree")
	assert.Equal(t, want, hash(`icmp.rate = 5
[[domain]]
name = "lw"
mode = "lw4o6"
hairpin = true
binding = [
  {ipv4 = "198.51.100.2", ipv6 = "2001:DB8:B4:0::2", br_address = "2001:db8:ffff::2"},
  {ipv4 = "198.51.100.1", ipv6 = "2001:db8:b4::1", psid = 1, psid_length = 4, br_address = "2001:db8:ffff::2"}]
[[domain]]
name = "home"
mode = "map-e"
br_address = "2001:db8:ffff::1"
mtu = 1500
tunnel_mtu = 1460
psid_offset = 4
rule = [{ipv6_prefix = "2001:db8:100::/40", ipv4_prefix = "203.0.113.0/24", ea_length = 8}, {ipv6_prefix = "2001:db8::/40", ipv4_prefix = "192.0.2.0/24", ea_length = 16, psid_offset = 6}]
`))
	for _, edit := range [][2]string{
		{`"home"`, `"house"`}, {"ffff::1", "ffff::3"}, {"ffff::2", "ffff::3"}, {"1500", "1492"}, {"= 16", "= 15"}, {"b4::1", "b4::3"},
		{"psid = 1", "psid = 2"}, {"psid_length = 4", "psid_length = 5"}, {"100.2", "100.3"}, {"lw4o6", "4rd"}, {"= 8}", "= 8, forwarding = true}"},
		{"mode", "psid_offset = 6\nmode"}, {"mtu", "psid_offset = 4\nmtu"}, {"mtu", "hairpin = false\nmtu"}, {"mtu", "mss_clamp = true\nmtu"},
		{"mtu", "fragment = 'ipv4'\nmtu"}, {"mtu", "interface_id = 'draft-03'\npsid_offset = 6\nmtu"},
	} {
		assert.NotEqual(t, want, hash(strings.Replace(home+lw, edit[0], edit[1], 1)), "%q", edit)
	}
}

func TestTheHashAndTheStoreKnowEveryField(t *testing.T) {
	const remedy = "add the new field to the hash and to the stored form, in a way that leaves old ones as they are"
	assert.Equal(t, 15, reflect.TypeFor[rules.Domain]().NumField(), remedy)
	assert.Equal(t, reflect.TypeFor[storedRule]().NumField()-1, reflect.TypeFor[rules.Rule]().NumField(), remedy)
	assert.Equal(t, 5, reflect.TypeFor[rules.Binding]().NumField(), remedy)
}

func TestARevisionComesBackWhole(t *testing.T) {
	s, c := newStore(t), parse(t, home+lw+`[[domain]]
name = "four"
mode = "4rd"
rule = [{ipv6_prefix = "2001:db8:200::/40", ipv4_prefix = "100.64.0.1/32", ea_length = 2, psid = 1, psid_length = 2, ipv6_suffix = "8000::/1", br_address = "2001:db8:ffff::4", forwarding = true}]
`)
	files := FilesOf(c)
	require.NoError(t, s.Append(Entry{Revision: Revision{Number: 1, Time: noon, Files: files.ID}, NewFiles: files}))
	snapshot, err := s.Load(1, c.Path)
	require.NoError(t, err)
	assert.Equal(t, c.Text, snapshot.Config.Text)
	assert.Equal(t, c.Table.Domains(), snapshot.Config.Table.Domains())
	assert.Equal(t, files.ID, FilesOf(snapshot.Config).ID)
}
