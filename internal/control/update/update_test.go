package update

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"mapbr/internal/control/history"
	"mapbr/rules"
)

func TestTheGuardRefusesAboveItsLimitAndSaysWho(t *testing.T) {
	r := newRig(t, "[reload]\nmax_loss = '25%'\n", 1, 2, 3, 4)
	r.writeBindings(map[int]int{1: 1, 2: 2, 3: 33, 5: 5})
	for _, dryRun := range []bool{true, false} {
		_, err := r.reload(Reload{DryRun: dryRun})
		require.ErrorContains(t, err, "it would remove 1 and move 1 of 4 subscribers (50%), and [reload] max_loss is 25%")
		assert.ErrorContains(t, err, "removed binding 198.51.100.4")
		assert.ErrorContains(t, err, "changed binding 198.51.100.3")
	}
	r.writeConfig(lwDomain)
	_, err := r.reload(Reload{})
	require.ErrorContains(t, err, "max_loss is 25%", "a file that has lost its limit is held to the running one")
	r.requireBound(map[int]int{1: 1, 2: 2, 3: 3, 4: 4})

	r.writeConfig("[reload]\nmax_loss = '25%'\n" + lwDomain)
	r.writeBindings(map[int]int{1: 1, 2: 2, 3: 3})
	r.mustReload() // exactly the limit
	r.writeBindings(nil)
	_, err = r.reload(Reload{})
	require.ErrorContains(t, err, "bindings.csv: is empty")
	_, err = r.reload(Reload{Force: true})
	require.NoError(t, err)
	r.requireBound(map[int]int{})
}

func TestTheGuardCountsOnlyThoseWhoAreServed(t *testing.T) {
	const displaced = `[reload]
max_loss = "20%"
[[domain]]
br_address = "2001:db8:ffff::2"
rule = [{ipv6_prefix = "2001:db8:100::/46", ipv4_prefix = "198.51.100.4/30", ea_length = 10}]
`
	r := newRig(t, displaced, 4, 5, 6, 7)
	r.writeBindings(map[int]int{4: 44, 5: 5, 6: 6, 7: 7})
	_, err := r.reload(Reload{})
	require.ErrorContains(t, err, "move 1 of 4 subscribers (25%)")
}

func TestWhatWinsWhenTheFileDisagrees(t *testing.T) {
	for how, apply := range map[string]func(*rig){"reload": func(r *rig) { r.mustReload() }, "restart": func(r *rig) { r.restart() }} {
		t.Run(how, func(t *testing.T) {
			r := newRig(t, "", 1, 2, 3)
			r.unbind(1)
			r.unbind(2)
			r.bind(3, 33)
			r.bind(4, 4)
			r.bind(5, 5)
			apply(r)
			r.requireBound(map[int]int{3: 33, 4: 4, 5: 5})

			r.writeBindings(map[int]int{1: 1, 2: 22, 3: 3, 4: 44, 5: 5})
			o, err := r.reload(Reload{DryRun: true})
			require.NoError(t, err)
			assert.Contains(t, fmt.Sprint(o.Warnings), `gives the ports of 1 live binding to others, such as 198.51.100.4 in "lw"`)
			apply(r)
			r.requireBound(map[int]int{2: 22, 3: 33, 4: 4, 5: 5})

			r.writeBindings(map[int]int{3: 3})
			apply(r)
			r.requireBound(map[int]int{3: 33, 4: 4}) // 5 had become the file's

			_, err = r.reload(Reload{DiscardLive: true})
			require.NoError(t, err)
			apply(r)
			r.requireBound(map[int]int{3: 3})
			assert.Zero(t, r.Status().LiveChanges)
		})
	}
}

func TestLiveBindingsFollowTheirDomain(t *testing.T) {
	r := newRig(t, "", 1, 2)
	r.bind(3, 3)
	r.unbind(2)
	r.writeConfig(strings.Replace(lwDomain, "ffff::1", "ffff::2", 1))
	r.mustReload()
	r.requireBound(map[int]int{1: 1, 3: 3})
	for s := range r.Config().Table.Bindings() {
		assert.Equal(t, "2001:db8:ffff::2", s.BRAddress.String())
	}

	r.writeConfig(strings.Replace(lwDomain, `"lw"`, `"renamed"`, 1))
	_, err := r.reload(Reload{})
	require.ErrorContains(t, err, `198.51.100.3 in "lw": the domain is gone`)
	_, err = r.reload(Reload{Force: true})
	require.NoError(t, err)
	r.requireBound(map[int]int{1: 1})
	r.rollback(Rollback{})
	r.requireBound(map[int]int{1: 1, 3: 3})
}

func TestARequestAppliesWholeOrNotAtAll(t *testing.T) {
	r := newRig(t, "", 1, 2)
	before := r.Status()
	good := []BindingEntry{entry(8, 8)}
	for want, request := range map[string]BindingsRequest{
		"add[1]: cannot bind 198.51.100.2: the ports overlap": {Remove: []BindingEntry{entry(1, 0)}, Add: append(good, entry(2, 9))},
		"add[1]: cannot bind 198.51.100.8: the ports overlap": {Add: append(good, entry(8, 9))},
		"remove[0]: cannot unbind 198.51.100.7":               {Remove: []BindingEntry{entry(7, 0)}, Add: good},
		"198.51.100.1 is bound to 2001:db8:b4::1":             {Remove: []BindingEntry{entry(1, 9)}, Add: good},
		"fe80::1 cannot end a tunnel":                         {Add: append(good, BindingEntry{IPv4: "198.51.100.9", IPv6: "fe80::1"})},
		"224.0.0.1 cannot be routed to":                       {Add: append(good, BindingEntry{IPv4: "224.0.0.1", IPv6: "2001:db8::1"})},
		"2001:db8:ffff::1 is a BR address":                    {Add: append(good, BindingEntry{IPv4: "198.51.100.9", IPv6: "2001:db8:ffff::1"})},
		"4 does not fit":                                      {Add: append(good, BindingEntry{IPv4: "198.51.100.9", IPv6: "2001:db8::1", PSID: new(4), PSIDLength: new(2)})},
		"together, or neither":                                {Add: append(good, BindingEntry{IPv4: "198.51.100.9", IPv6: "2001:db8::1", PSID: new(4)})},
		"add[1]: ipv6: is missing":                            {Add: append(good, entry(9, 0))},
		`there is no domain "other"`:                          {Domain: "other", Add: good},
	} {
		_, err := r.request(request)
		assert.ErrorContains(t, err, want)
		assert.Equal(t, before, r.Status(), want)
	}
	o, err := r.request(BindingsRequest{Add: []BindingEntry{entry(1, 1)}})
	require.NoError(t, err)
	assert.EqualValues(t, 1, o.Revision, "a repeated request makes no revision")
}

func TestABindingThatLeadsBackToTheRelayDrawsAWarning(t *testing.T) {
	r := newRig(t, `[[port]]
name = "core"
device = "net_null0"
ipv4 = {address = "203.0.113.2/30", gateway = "203.0.113.1"}
ipv6 = {address = "2001:db8:1::2/64", gateway = "2001:db8:1::1"}
[[domain]]
mode = "map-t"
dmr_prefix = "2001:db8:64::/64"
`)
	for ce, want := range map[string][]string{
		"2001:db8:1::2":  {"the request: ipv6: 2001:db8:1::2 is the address of one of the relay's ports, so the tunnel would end at the relay; give the CE's address for 198.51.100.9"},
		"2001:db8:64::9": {"the request: ipv6: 2001:db8:64::9 lies in a dmr_prefix, which is routed to the relay; give the CE's address for 198.51.100.9"},
		"2001:db8:1::1":  nil, // a CE on the relay's link may be its gateway
	} {
		o, err := r.request(BindingsRequest{Add: []BindingEntry{{IPv4: "198.51.100.9", IPv6: ce}}, Replace: true})
		require.NoError(t, err)
		var got []string
		for _, w := range o.Warnings {
			got = append(got, w.String())
		}
		assert.Equal(t, want, got)
	}
}

func TestOfRequestsThatRaceForOnePortOneWins(t *testing.T) {
	r := newRig(t, "")
	const clients, hosts = 16, 20
	var mu sync.Mutex
	won, revisions := map[int]int{}, map[uint64]bool{}
	var all sync.WaitGroup
	for ce := 1; ce <= clients; ce++ {
		all.Go(func() {
			for host := 1; host <= hosts; host++ {
				o, err := r.request(BindingsRequest{Add: []BindingEntry{entry(host, ce)}})
				if err != nil {
					assert.ErrorIs(t, err, rules.ErrPortsTaken)
					continue
				}
				mu.Lock()
				assert.NotContains(t, won, host)
				won[host], revisions[o.Revision] = ce, true
				mu.Unlock()
			}
		})
	}
	all.Wait()
	assert.Len(t, revisions, hosts)
	r.crash(false)
	r.requireBound(won)
}

func TestARollbackOutlastsACrashButNotARestart(t *testing.T) {
	r := newRig(t, "", 1, 2)
	first := r.Status().Hash
	r.writeBindings(map[int]int{1: 1})
	r.mustReload()
	r.bind(3, 3)
	assert.Empty(t, r.Status().FileDiffers)

	r.rollback(Rollback{To: 1, KeepLive: true})
	r.requireBound(map[int]int{1: 1, 2: 2, 3: 3})
	o := r.rollback(Rollback{To: 1})
	assert.Equal(t, []any{uint64(5), first}, []any{o.Revision, o.Hash})
	r.crash(false)
	r.requireBound(map[int]int{1: 1, 2: 2})
	assert.Contains(t, r.Status().FileDiffers, "rollback")

	r.restart()
	r.requireBound(map[int]int{1: 1})
	assert.Empty(t, r.Status().FileDiffers)
	r.restart()
	r.mustReload()
	assert.EqualValues(t, 6, r.Status().Revision, "what changes nothing makes no revision")
}

func TestARollbackByOneUndoesNoChangeThatOvertakesIt(t *testing.T) {
	r := newRig(t, "", 1)
	r.bind(2, 2)
	_, err := r.Rollback(Rollback{Progress: func(step string) {
		if strings.HasPrefix(step, "reading") {
			r.bind(3, 3)
		}
	}})
	require.ErrorContains(t, err, "revision 3 has come meanwhile")
	r.requireBound(map[int]int{1: 1, 2: 2, 3: 3})
}

func TestFallback(t *testing.T) {
	const guard = "[reload]\nmax_loss = '10%'\n"
	for cause, spoil := range map[string]func(*rig){
		"mapbr.toml:3":       func(r *rig) { r.writeConfig("[[dom") },
		"bindings.csv:2":     func(r *rig) { r.write("bindings.csv", "ipv4,ipv6\n198.51.100.1,2001:\n") },
		"max_loss is 10%":    func(r *rig) { r.writeBindings(map[int]int{1: 1}) },
		"the domain is gone": func(r *rig) { r.writeConfig(strings.Replace("[reload]\nmax_loss = '100%'"+lwDomain, `"lw"`, `"x"`, 1)) },
		"cannot be read": func(r *rig) {
			r.t.Setenv("STATE_DIRECTORY", r.state)
			require.NoError(t, os.Remove(r.path))
		},
		"the previous start failed on it: no such CPU": func(r *rig) {
			r.writeConfig(guard + "[dpdk]\ncpus = [999]" + lwDomain)
			r.Close(nil)
			m, err := r.open(true)
			require.NoError(t, err)
			m.Close(errors.New("no such CPU"))
		},
	} {
		t.Run(cause, func(t *testing.T) {
			r := newRig(t, guard, 1, 2)
			r.bind(3, 3)
			spoil(r)
			r.crash(true)
			r.requireBound(map[int]int{1: 1, 2: 2, 3: 3})
			assert.ErrorContains(t, r.Status().Refusal, cause)
			assert.EqualValues(t, 2, r.Status().Revision)

			r.bind(4, 4)
			r.writeConfig(guard + lwDomain)
			r.writeBindings(map[int]int{1: 1, 2: 2})
			r.mustReload()
			r.requireBound(map[int]int{1: 1, 2: 2, 3: 3, 4: 4})
			assert.Empty(t, r.Status().FileDiffers)
		})
	}
}

func TestWithoutFallbackOrARevisionABadFileStopsTheStart(t *testing.T) {
	r := newRig(t, "", 1)
	r.Close(nil)
	r.writeConfig("[[dom")
	assert.ErrorContains(t, r.start(false), "mapbr.toml:3")
	require.NoError(t, os.RemoveAll(r.state))
	assert.ErrorContains(t, r.start(true), "no state directory with a revision")
}

func TestASecondRelayIsKeptOutOfTheStateDirectory(t *testing.T) {
	_, err := newRig(t, "", 1).open(true)
	assert.ErrorIs(t, err, history.ErrInUse)
}

func TestADrainOutlastsACrashAndWithKeepARestart(t *testing.T) {
	r := newRig(t, "", 1)
	requireDrained := func(want ...bool) {
		t.Helper()
		drained, kept := r.Drained()
		require.Equal(t, want, []bool{drained, kept})
	}
	require.NoError(t, r.RecordDrain(false))
	r.crash(false)
	r.crash(false)
	requireDrained(true, false)
	r.restart()
	requireDrained(false, false)

	require.NoError(t, r.RecordDrain(true))
	require.NoError(t, r.RecordDrain(false))
	r.restart()
	requireDrained(true, true)
	require.NoError(t, r.RecordResume())
	r.crash(false)
	requireDrained(false, false)
}

func TestAChangeThatTheRelayRefusesIsUndoneInTheHistory(t *testing.T) {
	r := newRig(t, "", 1)
	r.refuseApply = errors.New("not now")
	require.ErrorIs(t, r.tryBind(2, 2), r.refuseApply)
	r.writeBindings(map[int]int{1: 1, 4: 4})
	_, err := r.reload(Reload{})
	require.ErrorIs(t, err, r.refuseApply)
	r.writeBindings(map[int]int{1: 1})
	r.refuseApply = nil
	r.bind(3, 3)
	r.crash(false)
	r.requireBound(map[int]int{1: 1, 3: 3})
}

func TestAClockThatJumpsAheadAgesNothing(t *testing.T) {
	const maxAge = 24 * time.Hour
	start := time.Date(2026, 3, 1, 0, 0, 0, 0, time.UTC)
	assert.Zero(t, ageCutoff(start, time.Minute, start.Add(time.Minute), maxAge), "the clock may not be set yet")
	assert.Equal(t, start, ageCutoff(start, maxAge, start.AddDate(50, 0, 0), maxAge))
	assert.Equal(t, start, ageCutoff(start.AddDate(50, 0, 0), maxAge, start.Add(maxAge), maxAge))
}

// Whatever is done, each revision that is kept gives back what was in force at its time.
func TestTheHistoryRebuildsEveryRevision(t *testing.T) {
	if testing.Short() {
		t.Skip("it waits for the disk thousands of times")
	}
	const hosts = 5
	r := newRig(t, "", 1)
	past := map[uint64]map[int]int{1: {1: 1}}
	oldest := uint64(1)
	rapid.Check(t, func(t *rapid.T) {
		host, ce := rapid.IntRange(1, hosts), rapid.IntRange(1, 3)
		for range 3 {
			want := bindingsOf(r.Config())
			switch h := host.Draw(t, "host"); rapid.IntRange(0, 6).Draw(t, "action") {
			case 0:
				r.writeBindings(rapid.MapOf(host, ce).Draw(t, "file"))
				r.mustReload()
				want = bindingsOf(r.Config())
			case 1:
				target := max(oldest, r.Status().Revision-min(uint64(h), r.Status().Revision))
				r.rollback(Rollback{To: target})
				want = past[target]
			case 2:
				r.crash(true)
			case 3:
				list, err := r.history().List(0, 2*h, 1)
				require.NoError(t, err)
				_, err = r.history().Prune(list[0].Time.Add(1), 1<<30)
				require.NoError(t, err)
				oldest = list[0].Number
			case 4:
				if want[h] != 0 {
					r.unbind(h)
					delete(want, h)
				}
			default:
				want[h] = ce.Draw(t, "ce")
				r.bind(h, want[h])
			}
			require.Equal(t, want, bindingsOf(r.Config()))
			past[r.Status().Revision] = maps.Clone(want)
		}

		list, err := r.history().List(0, 0, 1000)
		require.NoError(t, err)
		require.Equal(t, oldest, list[0].Number)
		revision := rapid.SampledFrom(list).Draw(t, "revision")
		snapshot, err := r.history().Load(revision.Number, r.path)
		require.NoError(t, err)
		require.Equal(t, past[revision.Number], bindingsOf(snapshot.InForce()))
		require.Equal(t, revision.Hash, history.HashOf(snapshot.InForce().Table).String())
		for h := 1; h <= hosts; h++ {
			answer, err := r.history().Lookup(entry(h, 0).IPv4, history.Moment{Time: revision.Time}, time.Now())
			if want := past[revision.Number][h]; want == 0 {
				require.ErrorContains(t, err, "no rule or binding covers")
			} else {
				require.NoError(t, err)
				require.Equal(t, []any{want, revision.Number}, []any{ceNumber(answer.IPv6Address), answer.Revision})
			}
		}
	})
}
