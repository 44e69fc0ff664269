package network

import (
	"encoding/binary"
	"errors"
	"math/rand/v2"
	"net"
	"os"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// BenchmarkAnycastOutage measures how long traffic is lost when the relay that
// carries it goes away, with the timers of deploy/bird.conf.
func BenchmarkAnycastOutage(b *testing.B) {
	const bfdInterval = 100 * time.Millisecond
	for _, event := range []struct {
		name  string
		cause func(*relay)
	}{
		{"drain", func(r *relay) { r.brctl("drain") }},
		{"SIGTERM", func(r *relay) { require.NoError(r.t, r.Stop()) }},
		{"SIGKILL", func(r *relay) { r.Kill() }},
	} {
		b.Run(event.name, func(b *testing.B) {
			p := startPair(b, bfdInterval)
			p.requireEcho(100)
			conn := dial(b, p.home, "udp", echo) // once, since the home has only four ports
			var outages []time.Duration
			for b.Loop() {
				first := p.relays[0]
				if first.Exited() {
					first = startRelay(b, first.machine, pairConfig)
					p.relays[0] = first
				}
				first.brctl("resume")
				p.awaitBoth()
				outages = append(outages, measureOutage(b, conn, func() {
					time.Sleep(bfdInterval + rand.N(bfdInterval)) // any moment between two BFD packets
					event.cause(first)
					p.awaitCarrier(1)
				}))
			}
			slices.Sort(outages)
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(outages[len(outages)/2].Seconds()*1e3, "outage-ms")
			b.ReportMetric(slices.Max(outages).Seconds()*1e3, "worst-outage-ms")
		})
	}
}

// BenchmarkSilentGateway measures how long traffic is lost when one side's path dies with its
// link up, and both directions must move, with the timers of deploy/bird.conf.
func BenchmarkSilentGateway(b *testing.B) {
	p := startPair(b, 100*time.Millisecond)
	p.requireEcho(100)
	conn := dial(b, p.home, "udp", echo)
	var worst time.Duration
	for round := 0; b.Loop(); round++ {
		p.awaitBoth()
		var mend func()
		worst = max(worst, measureOutage(b, conn, func() {
			mend = p.cut([]string{"port1", "port2"}[round%2])
			p.awaitCarrier(1)
		}))
		mend()
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(worst.Seconds()*1e3, "worst-outage-ms")
}

// measureOutage sends an echo request each millisecond around a call of event.
// Each that gets no answer adds the time until the next to the outage.
func measureOutage(b *testing.B, conn net.Conn, event func()) (outage time.Duration) {
	const settle = 300 * time.Millisecond
	require.NoError(b, conn.SetReadDeadline(time.Time{}))
	var sentAt []time.Time
	answered := map[int]bool{}
	var probing sync.WaitGroup
	done := make(chan struct{})
	probing.Go(func() {
		for tick := time.Tick(time.Millisecond); ; {
			select {
			case <-tick:
				_, _ = conn.Write(binary.BigEndian.AppendUint32(nil, uint32(len(sentAt)))) // a failure is a loss
				sentAt = append(sentAt, time.Now())
			case <-done:
				assert.NoError(b, conn.SetReadDeadline(time.Now().Add(settle)))
				return
			}
		}
	})
	probing.Go(func() {
		for number := make([]byte, 4); ; {
			if _, err := conn.Read(number); err == nil {
				answered[int(binary.BigEndian.Uint32(number))] = true
			} else if errors.Is(err, os.ErrDeadlineExceeded) {
				return
			}
		}
	})
	func() {
		defer close(done)
		event()
		time.Sleep(settle)
	}()
	probing.Wait()

	require.True(b, answered[len(sentAt)-1], "the traffic did not come back")
	for i := range len(sentAt) - 1 {
		if !answered[i] {
			outage += sentAt[i+1].Sub(sentAt[i])
		}
	}
	return outage
}
