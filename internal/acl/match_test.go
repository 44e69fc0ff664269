package acl

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"mapbr/addr"
	"mapbr/filter"
	"mapbr/internal/worker/lanes"
	"mapbr/rules"
)

// firstMatch is the slow, obviously right twin of Match, for a table in which a prefix names only itself.
func firstMatch(filters []filter.Filter, f *Flow) uint16 {
	for i := range filters {
		if matches(&filters[i], f) {
			return uint16(i)
		}
	}
	return None
}

func matches(x *filter.Filter, f *Flow) bool {
	hasPorts := slices.Contains([]uint8{6, 17, 33, 132, 136}, f.Protocol)
	port := func(p uint16) func(filter.PortRange) bool {
		return func(r filter.PortRange) bool { return hasPorts && r.First <= p && p <= r.Last }
	}
	return anyOf(x.Direction, func(d filter.Direction) bool { return d == f.Direction }) &&
		anyOf(x.Protocol, func(p uint8) bool { return p == f.Protocol }) &&
		anyOf(x.Remote, func(p netip.Prefix) bool { return p.Contains(f.Remote.Addr()) }) &&
		anyOf(x.RemotePort, port(f.RemotePort)) && anyOf(x.SubscriberPort, port(f.SubscriberPort)) &&
		anyOf(x.Subscriber, func(s filter.Subscriber) bool {
			return s.Prefix.Contains(f.Subscriber.Addr()) || s.Prefix.Contains(f.CE.Addr())
		})
}

func anyOf[T any](list []T, is func(T) bool) bool {
	return list == nil || slices.ContainsFunc(list, is)
}

// A world has few values of each field, so that filters and packets meet often, and at their edges.
type world struct {
	*rand.Rand
	addresses []addr.V6
	ports     []uint16
	named     int // in how many of ten cases a filter names a field
}

func newWorld(t *rapid.T) *world {
	w := &world{Rand: rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 0)), named: rapid.IntRange(2, 9).Draw(t, "named")}
	w.addresses, w.ports = []addr.V6{{Hi: w.Uint64(), Lo: w.Uint64()}}, []uint16{0, 65535}
	for range rapid.IntRange(1, 200).Draw(t, "values") {
		w.addresses, w.ports = append(w.addresses, w.address()), append(w.ports, uint16(w.Uint32()))
	}
	return w
}

func pick[T any](w *world, from ...T) T { return from[w.IntN(len(from))] }

// address returns a known address with some of its last bits changed, or one bit, or none.
func (w *world) address() addr.V6 {
	a, mask := pick(w, w.addresses...), addr.Mask(w.IntN(129))
	switch w.IntN(5) {
	case 0:
		return a.And(mask)
	case 1:
		return a.Or(addr.Mask(128).AndNot(mask))
	case 2:
		return a.And(mask).Or(addr.V6{Hi: w.Uint64(), Lo: w.Uint64()}.AndNot(mask))
	case 3:
		at := w.IntN(128)
		return a.WithField(at, 1, a.Field(at, 1)^1)
	}
	return a
}

func (w *world) address4() addr.V4 { return addr.V4(w.address().Hi >> 32) }
func (w *world) port() uint16      { return pick(w, w.ports...) + pick[uint16](w, 0, 0, 1, 65535) }
func (w *world) protocol() uint8   { return pick[uint8](w, 6, 6, 17, 17, 1, 47, 33, 132, 136, 0, 255) }

func (w *world) direction() filter.Direction { return filter.Direction(w.IntN(2)) }

func (w *world) prefix(a netip.Addr) netip.Prefix {
	bits := a.BitLen()
	return netip.PrefixFrom(a, pick(w, w.IntN(bits+1), bits-w.IntN(bits/2), bits/2-1+w.IntN(3), bits)).Masked()
}

func (w *world) portRange() filter.PortRange {
	a := w.port()
	b := pick(w, a, w.port())
	return filter.PortRange{First: min(a, b), Last: max(a, b)}
}

func listOf[T any](w *world, item func() T) []T {
	if w.IntN(10) >= w.named {
		return nil
	}
	list := make([]T, pick(w, 0, 1, 1, 1, 1, 1, 1, 2, 2, 3, 5, 20))
	for i := range list {
		list[i] = item()
	}
	return list
}

func (w *world) filters(n int) []filter.Filter {
	filters := make([]filter.Filter, n)
	for i := range filters {
		filters[i] = filter.Filter{
			Action:    pick(w, filter.Pass, filter.Drop, filter.Limit),
			Direction: listOf(w, w.direction), Protocol: listOf(w, w.protocol),
			RemotePort: listOf(w, w.portRange), SubscriberPort: listOf(w, w.portRange),
			Remote: listOf(w, func() netip.Prefix { return w.prefix(w.address4().Addr()) }),
			Subscriber: listOf(w, func() filter.Subscriber {
				return filter.Subscriber{Prefix: w.prefix(pick(w, w.address().Addr(), w.address4().Addr()))}
			}),
		}
		if i < n-1 && n > 64 && filters[i].Remote == nil && filters[i].Subscriber == nil { // Or the first few would take every packet.
			filters[i].RemotePort = []filter.PortRange{{First: pick(w, w.ports...), Last: 0}}
			filters[i].RemotePort[0].Last = filters[i].RemotePort[0].First
		}
	}
	return filters
}

func (w *world) flow() *Flow {
	return &Flow{
		Direction: w.direction(), Protocol: w.protocol(), Remote: w.address4(), RemotePort: w.port(),
		CE: w.address(), Subscriber: w.address4(), SubscriberPort: w.port(),
	}
}

func emptyTable(t require.TestingT) *rules.Table {
	table, err := rules.Compile(nil)
	require.NoError(t, err)
	return table
}

func checkBatch(t require.TestingT, w *world, filters []filter.Filter, list *List) {
	var b Batch
	var q rules.Batch
	var want [lanes.Count]uint16
	var matched, acting lanes.Set
	set, direction := lanes.Set(w.Uint64()|w.Uint64())>>w.IntN(8), w.direction()
	for i := range want {
		f := w.flow()
		f.Direction = direction
		b.Remote[i], b.Transport[i], q.IPv6[i], q.IPv4[i], q.Port[i] = f.Remote, Transport(f.Protocol, f.RemotePort), f.CE, f.Subscriber, f.SubscriberPort
		if want[i] = firstMatch(filters, f); want[i] != None && set.Has(i) {
			if matched |= lanes.Only(i); filters[want[i]].Action != filter.Pass {
				acting |= lanes.Only(i)
			}
		}
	}
	gotMatched, gotActing := list.MatchBatch(&b, &q, direction, set)
	require.Equal(t, []lanes.Set{matched, acting}, []lanes.Set{gotMatched, gotActing})
	for ; set != 0; set = set.Rest() {
		require.Equal(t, want[set.First()], b.Match(set.First()))
	}
}

func TestMatchAgreesWithAFirstMatchLoop(t *testing.T) {
	table, matched, missed := emptyTable(t), 0, 0
	rapid.Check(t, func(t *rapid.T) {
		w := newWorld(t)
		filters := w.filters(rapid.SampledFrom([]int{1, 2, 5, 20, 61, 62, 63, 300}).Draw(t, "filters"))
		list := Compile(filters, table)
		for range 4 {
			checkBatch(t, w, filters, list)
		}
		for range 200 {
			f := w.flow()
			want := firstMatch(filters, f)
			require.Equal(t, want, list.Match(f), "%+v", f)
			if matched++; want == None {
				missed++
			}
			if !list.NeedsPorts(f) {
				f.RemotePort, f.SubscriberPort = w.port(), w.port()
				require.Equal(t, want, firstMatch(filters, f), "the ports decide for %+v", f)
			}
		}
	})
	require.Greater(t, min(missed, matched-missed), matched/50, "both outcomes are tried")
}

func TestEachOfManyFiltersCanMatch(t *testing.T) {
	filters := make([]filter.Filter, 10_000) // A summary's bit then stands for several words.
	flows := make([]Flow, len(filters))
	for i := range filters {
		flows[i] = Flow{Protocol: 17, Remote: addr.V4(i+1) * 7919, RemotePort: uint16(i + 1)}
		if i%3 != 0 {
			filters[i].Remote = []netip.Prefix{netip.PrefixFrom(flows[i].Remote.Addr(), 32)}
		}
		if i%3 != 1 {
			filters[i].RemotePort = []filter.PortRange{{First: uint16(i + 1), Last: uint16(i + 1)}}
		}
	}
	list := Compile(filters, emptyTable(t))
	for i := range flows {
		require.EqualValues(t, i, list.Match(&flows[i]))
	}
	require.EqualValues(t, None, list.Match(&Flow{Protocol: 17}))
}

func TestALongListOfPrefixes(t *testing.T) {
	random, listed := rand.New(rand.NewPCG(1, 2)), map[netip.Prefix]bool{}
	var prefixes []netip.Prefix
	for range 100_000 {
		p := netip.PrefixFrom(addr.V4(random.Uint32()).Addr(), 18+random.IntN(15)).Masked()
		prefixes, listed[p] = append(prefixes, p), true
	}
	for _, p := range []string{"10.0.0.0/8", "11.1.0.0/16", "12.0.0.0/17", "12.0.0.0/16"} {
		prefixes, listed[netip.MustParsePrefix(p)] = slices.Insert(prefixes, 0, netip.MustParsePrefix(p)), true
	}
	list := Compile([]filter.Filter{{Remote: prefixes}}, emptyTable(t))
	var b Batch
	for _, p := range prefixes[:20_000] {
		first := addr.From4(p.Addr())
		end := first + 1<<(32-p.Bits())
		for _, a := range []addr.V4{first - 1, first, end - 1, end} {
			want := false
			for bits := 8; bits <= 32; bits++ {
				want = want || listed[netip.PrefixFrom(a.Addr(), bits).Masked()]
			}
			b.Remote[3] = a
			matched, _ := list.MatchBatch(&b, new(rules.Batch), filter.ToSubscribers, lanes.Below(8))
			if got := list.Match(&Flow{Remote: a}) == 0; got != want || matched.Has(3) != want {
				t.Fatalf("%v is matched: %t", a, got)
			}
		}
	}
}

func TestAShadowedFilterNeverDecides(t *testing.T) {
	table, shadowed := emptyTable(t), 0
	rapid.Check(t, func(t *rapid.T) {
		w := newWorld(t)
		filters := w.filters(rapid.SampledFrom([]int{2, 10, 80}).Draw(t, "filters"))
		shadows := map[int][]int{}
		for i, by := range Compile(filters, table).Shadows() {
			if by != nil {
				shadows[i] = by
				shadowed++
			}
		}
		for range 300 {
			f := w.flow()
			for i, by := range shadows {
				if matches(&filters[i], f) {
					require.True(t, slices.ContainsFunc(by, func(j int) bool { return j < i && matches(&filters[j], f) }), "%d by %v, for %+v", i, by, f)
				}
			}
		}
	})
	require.Positive(t, shadowed)
}

func TestTheEstimateCountsEveryRowOfATrie(t *testing.T) {
	table := emptyTable(t)
	rapid.Check(t, func(t *rapid.T) {
		filters := newWorld(t).filters(rapid.SampledFrom([]int{2, 10, 80}).Draw(t, "filters"))
		list := Compile(filters, table)
		remotes, _, ces := newCompiler(filters).prefixes(&source{table: table})
		require.LessOrEqual(t, len(list.remote.summaries), 1+countRows(remotes))
		require.LessOrEqual(t, len(list.ce.summaries), 1+countRows(ces))
	})
}

func TestTheLastOfManyFiltersIsFoundShadowed(t *testing.T) {
	var filters []filter.Filter
	for i := range 3000 {
		f, port := filter.Filter{Action: filter.Drop}, uint16(i)
		switch high, low := byte(i>>8), byte(i); i % 3 {
		case 0:
			f.Remote = []netip.Prefix{netip.PrefixFrom(netip.AddrFrom4([4]byte{10, high, low}), 24)}
		case 1:
			f.RemotePort = []filter.PortRange{{First: port, Last: port}}
		case 2:
			f.Subscriber = []filter.Subscriber{{Prefix: netip.PrefixFrom(netip.AddrFrom16([16]byte{0x3f, 0xff, high, low}), 56)}}
		}
		filters = append(filters, f)
	}
	shadows := Compile(slices.Concat(filters, filters[2997:]), emptyTable(t)).Shadows()
	require.Equal(t, append(make([][]int, 3000), []int{2997}, []int{2998}, []int{2999}), shadows)
}
