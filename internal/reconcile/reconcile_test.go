package reconcile

import (
	"context"
	"errors"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rs/zerolog"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"mapbr/test/netlab"
)

func TestOnlyChangesAreCountedAndAFailureIsLoggedOnce(t *testing.T) {
	var log strings.Builder
	repairs := NewRepairs(zerolog.New(&log), "address", "route", "rule")
	check := func(kind string, err error) Check {
		return Check{Kind: kind, What: "its " + kind, Mend: func() (bool, error) { return Created(err) }}
	}
	require.NoError(t, SetUp(check("address", nil)))
	require.NoError(t, repairs.Mend("eth0", check("address", unix.EEXIST), check("route", nil)))
	for range 3 {
		assert.EqualError(t, repairs.Mend("eth0", check("address", errors.New("refused")), check("rule", nil)), "its address: refused")
	}
	assert.Equal(t, map[string]uint64{"address": 0, "route": 1, "rule": 0}, repairs.Counts())
	assert.Equal(t, 1, strings.Count(log.String(), `"what":"eth0: its route","message":"repaired"`))
	assert.Equal(t, 1, strings.Count(log.String(), "cannot repair"))
}

func TestTheLoopRunsOnSignalsAndOnATimerThatSlowPassesStretch(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithCancel(t.Context())
		signals, start := make(chan struct{}, 1), time.Now()
		time.AfterFunc(1300*time.Millisecond, func() { signals <- struct{}{} })
		var times []string
		Loop(ctx, signals, func() {
			switch times = append(times, time.Since(start).String()); len(times) {
			case 3:
				time.Sleep(100 * time.Millisecond)
			case 4:
				cancel()
			}
		})
		assert.Equal(t, []string{"0s", "1s", "1.3s", "3.4s"}, times)
	})
}

func TestSlowPassesDoNotStretchTheSteadyLoop(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithTimeout(t.Context(), 7*time.Second)
		defer cancel()
		var times []string
		start := time.Now()
		SteadyLoop(ctx, nil, func() {
			times = append(times, time.Since(start).String())
			time.Sleep(2 * time.Second)
		})
		assert.Equal(t, []string{"0s", "3s", "6s"}, times)
	})
}

func TestOnlyMessagesThatMatterAreSignalled(t *testing.T) {
	machine := netlab.New(t, "host")
	var events *Events
	require.NoError(t, machine.Do(func() (err error) {
		events, err = Subscribe(Subscription{
			Protocol: unix.NETLINK_ROUTE, Groups: []int{unix.RTNLGRP_IPV4_ROUTE},
			Skip: []uint16{unix.RTM_NEWROUTE}, Matters: func(_ uint16, rtmsg []byte) bool { return rtmsg[1] == 24 }, // the prefix length
		})
		return err
	}))
	defer events.Close()
	machine.IP("route add 192.0.2.0/24 dev lo", "route add 198.51.100.0/25 dev lo", "route delete 198.51.100.0/25")
	assert.Empty(t, events.C)
	machine.IP("route delete 192.0.2.0/24")
	netlab.Wait(t, "a signal", func() bool { return len(events.C) == 1 })
}
