package harness

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"mapbr/bench/internal/forwarder"
	"mapbr/bench/internal/report"
	"mapbr/bench/internal/scenario"
	"mapbr/mgmt"
	"mapbr/rules"
)

const (
	changeInterval = time.Millisecond
	provisioners   = 32 // connections, so that one slow change does not hold back the next
)

// liveBindings paces a relay with a million bindings at half of its top rate: first undisturbed,
// and then while it takes a thousand single changes a second.
func liveBindings(ctx context.Context, h *harness) error {
	j, err := newJob(scenario.Bindings())
	if err != nil {
		return err
	}
	relay, err := forwarder.MapbrWithState(ctx, h.Machine, h.Programs[0], j.Workload)
	if err != nil {
		return err
	}
	g := &group{harness: h, depth: deepQueue, alone: true}
	defer g.close()
	r, err := g.addRelay(ctx, report.Mapbr, relay, j)
	if err != nil {
		return err
	}
	top, err := r.saturate(ctx, h.Turn)
	if err != nil {
		return err
	}
	var result report.LiveBindings
	mpps := top.mpps() / 2
	if result.Undisturbed, err = r.paced(ctx, undisturbed.condition, mpps, h.Paced); err != nil {
		return err
	}

	// The generator never yields, so the clients need a thread of their own.
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(max(2, runtime.GOMAXPROCS(0))))
	var changing sync.WaitGroup
	var changeErr error
	changing.Go(func() { changeErr = changeBindings(ctx, relay, j.Domains[0].Bindings, h.Paced, &result) })
	err = atIdlePriority(func() (err error) {
		result.Changing, err = r.paced(ctx, "bindings changed", mpps, h.Paced)
		return err
	})
	changing.Wait()
	if err := errors.Join(err, changeErr); err != nil {
		return err
	}
	status, err := relay.Status(ctx)
	if err != nil {
		return err
	}
	if made := int(status.Config.Revision) - 1; made != result.Changes {
		return fmt.Errorf("%d changes were acknowledged, and made %d revisions", result.Changes, made)
	}
	h.report.LiveBindings = append(h.report.LiveBindings, result)
	return nil
}

// atIdlePriority calls f on a thread that yields to all others. On two CPUs, a change would
// otherwise wait for the generator's time slice each time that it wakes a thread.
func atIdlePriority(f func() error) error {
	result := make(chan error)
	go func() {
		runtime.LockOSThread()
		err := unix.SchedSetAttr(0, &unix.SchedAttr{Size: unix.SizeofSchedAttr, Policy: unix.SCHED_IDLE}, 0)
		if err == nil {
			err = f()
		}
		result <- err
		// Only root may raise the priority again. Nor may the thread end, since any forwarder that it started would die with it.
		select {}
	}()
	return <-result
}

// changeBindings gives PSID 0, which the workload leaves free, to new subscribers on addresses that
// have traffic. A change is timed from when it was due, so a relay that falls behind cannot hide it.
// Its answer comes only once it is on disk and every worker uses it.
func changeBindings(ctx context.Context, relay *forwarder.Relay, bindings []rules.Binding, duration time.Duration, result *report.LiveBindings) error {
	client := &http.Client{Transport: &http.Transport{
		MaxIdleConnsPerHost: provisioners,
		DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
			return new(net.Dialer).DialContext(ctx, "unix", relay.SocketPath)
		},
	}}
	defer client.CloseIdleConnections()
	times, errs := make([]time.Duration, duration/changeInterval), make([]error, provisioners)
	var taken atomic.Int64
	var clients sync.WaitGroup
	start := time.Now()
	for i := range provisioners {
		clients.Go(func() {
			for n := int(taken.Add(1)) - 1; n < len(times) && errs[i] == nil; n = int(taken.Add(1)) - 1 {
				due := start.Add(time.Duration(n) * changeInterval)
				time.Sleep(time.Until(due))
				errs[i] = bind(ctx, client, &bindings[n%len(bindings)], n)
				times[n] = time.Since(due)
			}
		})
	}
	clients.Wait()
	slices.Sort(times)
	result.Changes, result.PerSecond, result.InForce = len(times), float64(len(times))/time.Since(start).Seconds(), report.Percentiles(times)
	return errors.Join(errs...)
}

func bind(ctx context.Context, client *http.Client, neighbour *rules.Binding, n int) error {
	body, err := json.Marshal(mgmt.BindingsRequest{Replace: true, Add: []mgmt.BindingEntry{{
		IPv4: netip.AddrFrom4(neighbour.IPv4).String(), PSID: new(0), PSIDLength: new(int(neighbour.PSIDLength)),
		IPv6: fmt.Sprintf("2001:db8:b4::%x:%x", 1+n>>16, n&0xffff),
	}}})
	if err != nil {
		return err
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, "http://mapbr/v1/bindings", bytes.NewReader(body))
	if err != nil {
		return err
	}
	answer, err := client.Do(request)
	if err != nil {
		return err
	}
	defer answer.Body.Close()
	text, err := io.ReadAll(answer.Body)
	if err == nil && answer.StatusCode != http.StatusOK {
		err = fmt.Errorf("%s: %s", answer.Status, text)
	}
	return err
}
