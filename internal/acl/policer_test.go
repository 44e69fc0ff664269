package acl

import (
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"mapbr/addr"
	"mapbr/filter"
)

// A meter is one limit in a Policer whose hash is the same in every run.
type meter struct {
	*Policer
	action Action
}

func newMeter(memory int, rate filter.Rate, burst time.Duration) *meter {
	m := &meter{NewPolicer(memory), newAction(&filter.Filter{Action: filter.Limit, Rate: rate, Burst: burst})}
	m.key = addr.V6{Hi: 0x243f6a8885a308d3, Lo: 0x13198a2e03707344}
	return m
}

// offer returns how many of so many packets pass, if they come at once.
func (m *meter) offer(home, packets, size int, now time.Duration) (passed int) {
	key := m.Key(&m.action, addr.V6{Hi: 0x3fff<<48 | uint64(home)<<8, Lo: uint64(home)}, ScopeOf(filter.ToSubscribers, now))
	for range packets {
		if m.Take(&m.action, key, size, now) {
			passed++
		}
	}
	return passed
}

func TestAFloodGetsTheRateAndABurst(t *testing.T) {
	const burst, step = 100 * time.Millisecond, time.Millisecond
	for _, c := range []struct {
		rate            filter.Rate
		size, perSecond int
		seconds         float64
	}{
		{filter.Rate{PerSecond: 1}, 100, 1, 100},
		{filter.Rate{PerSecond: 1000}, 1500, 1000, 10},
		{filter.Rate{PerSecond: 3e6}, 40, 3e6, 0.1},
		{filter.Rate{PerSecond: 50e6, Bits: true}, 1250, 5000, 10},
		{filter.Rate{PerSecond: 1000, Bits: true}, 125, 1, 100},
		{filter.Rate{PerSecond: 10e9, Bits: true}, 500, 2.5e6, 0.1},
	} {
		m, passed := newMeter(1<<10, c.rate, burst), 0
		for now := time.Duration(0); now.Seconds() <= c.seconds; now += step {
			passed += m.offer(1, 2+c.perSecond/250, c.size, now)
		}
		assert.InEpsilon(t, float64(c.perSecond)*(c.seconds+burst.Seconds()), passed, 0.01, c.rate)
	}
}

func TestAPacketLargerThanTheBurstPassesAndIsPaidFor(t *testing.T) {
	m := newMeter(1<<10, filter.Rate{PerSecond: MinBitRate, Bits: true}, MaxBurst)
	require.Equal(t, 1, m.offer(1, 1, 1249, 0))
	require.Equal(t, 1, m.offer(1, 2, 1500, 0))
	require.Zero(t, m.offer(1, 1, 20, 11900*time.Millisecond))
	require.Equal(t, 1, m.offer(1, 2, 65535, 12*time.Second))
	require.Zero(t, m.offer(1, 1, 20, 29*time.Second))
	require.Equal(t, 1, m.offer(1, 1, 20, 30*time.Second), "no packet costs more than 17 s")
}

func TestWorkersShareTheRate(t *testing.T) {
	const rate, steps = 100_000, 2000
	for _, workers := range []int{1, 2, 8} {
		t.Run(fmt.Sprint(workers), func(t *testing.T) {
			m := newMeter(1<<10, filter.Rate{PerSecond: rate}, 10*time.Millisecond)
			var clock, passed atomic.Int64
			var all sync.WaitGroup
			for range workers {
				all.Go(func() {
					for step := clock.Add(1); step <= steps; step = clock.Add(1) {
						passed.Add(int64(m.offer(1, 1000, 100, time.Duration(step)*time.Millisecond)))
					}
				})
			}
			all.Wait()
			assert.InEpsilon(t, rate*steps/1000, passed.Load(), 0.02)
		})
	}
}

func TestTwoBucketsOfOneKeyGiveOneRate(t *testing.T) {
	m, passed := newMeter(32, filter.Rate{PerSecond: 1000}, 10*time.Millisecond), 0
	require.Equal(t, 1, m.offer(1, 1, 100, 0))
	set := &m.sets[0]
	first := max(set[0].Load(), set[1].Load(), set[2].Load(), set[3].Load())
	for i := range set { // as if four workers had found the set empty at once
		set[i].Store(first)
	}
	for now := time.Duration(0); now < time.Second; now += time.Millisecond / 2 {
		passed += m.offer(1, 100, 100, now)
	}
	assert.InDelta(t, 1010, passed, 2)
}

func TestAMillionSubscribersHaveALimitEach(t *testing.T) {
	const homes = 1_000_000
	m, passed := newMeter(PolicerMemory, filter.Rate{PerSecond: 2}, time.Second), make([]int, homes)
	for round := range 4 { // Every one of them is over the limit at once.
		for home := range homes {
			passed[home] += m.offer(home, 1, 100, time.Duration(round/2)*time.Nanosecond)
		}
	}
	favoured := 0
	for home, n := range passed {
		if n < 2 {
			t.Fatalf("home %d has passed only %d packets", home, n)
		}
		if n > 3 {
			favoured++
		}
	}
	assert.Less(t, favoured, homes*2/100)
}

func TestFewOfAMillionSubscribersShareABucket(t *testing.T) {
	m, keys := newMeter(PolicerMemory, filter.Rate{PerSecond: 100e9, Bits: true}, time.Second), map[Key]bool{}
	for home := range uint64(1_000_000) {
		keys[m.Key(&m.action, addr.V6{Hi: 0x3fff<<48 | home<<8, Lo: home}, 0)] = true
	}
	assert.Greater(t, len(keys), 1_000_000-5)
}

func TestAFloodedHomeStaysLimitedInAFullTable(t *testing.T) {
	m, flooded := newMeter(1<<10, filter.Rate{PerSecond: 1000}, 100*time.Millisecond), 0
	for step := range 1000 {
		now := time.Duration(step) * time.Millisecond
		flooded += m.offer(0, 200, 100, now)
		for home := range 500 { // four times as many as there are buckets
			require.Equal(t, 1, m.offer(1+step*500+home, 1, 100, now))
		}
	}
	assert.Equal(t, 100+999, flooded)
}

func TestTheWrapOfTheTimeDropsNothing(t *testing.T) {
	const wrap = time.Duration(1) << timeBits
	for _, start := range []time.Duration{0, wrap/2 - time.Second/2, wrap - time.Second/2, 7*wrap + time.Hour} {
		for _, pause := range []time.Duration{time.Second, wrap / 2, wrap - time.Second, wrap, wrap + time.Second/2, 2 * wrap} {
			m := newMeter(32, filter.Rate{PerSecond: 100}, time.Second)
			require.Equal(t, 100, m.offer(1, 1000, 100, start))
			require.Equal(t, 100, m.offer(1, 1000, 100, start+pause), "%v after %v", pause, start)
		}
	}
}
