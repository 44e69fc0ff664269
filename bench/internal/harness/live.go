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
	"os"
	"path/filepath"
	"runtime"
	"sync"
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
	// provisioners is nearly all the connections that a relay keeps. Each waits for the disk, and a
	// change that finds none free is late.
	provisioners = 120
)

// liveBindings paces a relay with a million bindings at half of its top rate, while it takes a
// thousand single changes a second. Three trials before that show what the machine does without them.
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

	// The generator never yields, so the clients need threads of their own.
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(max(4, runtime.GOMAXPROCS(0))))
	during := func(condition string, work func() error) (trial report.Paced, err error) {
		worked := make(chan error)
		go func() { worked <- work() }()
		err = atIdlePriority(func() (err error) {
			trial, err = r.paced(ctx, condition, mpps, h.Paced)
			return err
		})
		return trial, errors.Join(err, <-worked)
	}
	_, err = during("disk synced", func() (err error) {
		result.Sync, err = timeSyncs(filepath.Dir(relay.SocketPath), h.Paced)
		return err
	})
	if err != nil {
		return err
	}
	bindings := j.Domains[0].Bindings
	result.Repeating, err = during("bindings repeated", func() error {
		times, err := provision(ctx, relay, h.Paced, func(n int) mgmt.BindingEntry { return entryOf(&bindings[n%len(bindings)]) })
		result.Repeated = report.DelaysOf(times.answered)
		return err
	})
	if err != nil {
		return err
	}
	result.Changing, err = during("bindings changed", func() error {
		times, err := provision(ctx, relay, h.Paced, func(n int) mgmt.BindingEntry { return newNeighbour(&bindings[n%len(bindings)], n) })
		result.Changes, result.PerSecond = len(times.answered), float64(len(times.answered))/times.elapsed.Seconds()
		result.InForce, result.Answered = report.DelaysOf(times.inForce), report.DelaysOf(times.answered)
		return err
	})
	if err != nil {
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

// timeSyncs overwrites one block of a file in the directory, and syncs it, as often as changes are due.
func timeSyncs(dir string, duration time.Duration) (report.Delays, error) {
	file, err := os.CreateTemp(dir, "sync")
	if err != nil {
		return report.Delays{}, err
	}
	defer file.Close()
	var times []time.Duration
	block := make([]byte, os.Getpagesize())
	for end := time.Now().Add(duration); err == nil && time.Now().Before(end); {
		start := time.Now()
		if _, err = file.WriteAt(block, 0); err == nil {
			err = unix.Fdatasync(int(file.Fd()))
		}
		times = append(times, time.Since(start))
		sleepUntil(start.Add(changeInterval))
	}
	return report.DelaysOf(times), err
}

// sleepUntil asks the kernel, because time.Sleep is late by up to a millisecond.
func sleepUntil(t time.Time) {
	for time.Until(t) > 0 {
		_ = unix.Nanosleep(new(unix.NsecToTimespec(time.Until(t).Nanoseconds())), nil) // the loop repeats an interrupted sleep
	}
}

func entryOf(b *rules.Binding) mgmt.BindingEntry {
	return mgmt.BindingEntry{
		IPv4: netip.AddrFrom4(b.IPv4).String(), PSID: new(int(b.PSID)), PSIDLength: new(int(b.PSIDLength)), IPv6: netip.AddrFrom16(b.IPv6).String(),
	}
}

// newNeighbour gives PSID 0, which the workload leaves free, to a new subscriber on an address that has traffic.
func newNeighbour(b *rules.Binding, n int) mgmt.BindingEntry {
	e := entryOf(b)
	e.PSID, e.IPv6 = new(0), fmt.Sprintf("2001:db8:b4::%x:%x", 1+n>>16, n&0xffff)
	return e
}

// requestTimes count from when each request was due, so a relay that falls behind cannot hide it.
type requestTimes struct {
	inForce, answered []time.Duration
	elapsed           time.Duration
}

// provision sends a request for one entry in each changeInterval. The time in force is the relay's:
// it reads the machine's clock once every worker has the new table.
func provision(ctx context.Context, relay *forwarder.Relay, duration time.Duration, entry func(n int) mgmt.BindingEntry) (requestTimes, error) {
	client := &http.Client{Transport: &http.Transport{
		MaxIdleConnsPerHost: provisioners, MaxConnsPerHost: provisioners,
		DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
			return new(net.Dialer).DialContext(ctx, "unix", relay.SocketPath)
		},
	}}
	defer client.CloseIdleConnections()
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	count := int(duration / changeInterval)
	times := requestTimes{inForce: make([]time.Duration, count), answered: make([]time.Duration, count)}
	var requests sync.WaitGroup
	start := time.Now()
	for n := 0; n < count && ctx.Err() == nil; n++ {
		due := start.Add(time.Duration(n) * changeInterval)
		sleepUntil(due)
		requests.Go(func() {
			inForce, err := bind(ctx, client, entry(n))
			if err != nil {
				cancel(err)
			}
			times.answered[n] = time.Since(due)
			if times.inForce[n] = inForce.Sub(due); inForce.IsZero() { // the answer is then all that is known
				times.inForce[n] = times.answered[n]
			}
		})
	}
	requests.Wait()
	times.elapsed = time.Since(start)
	return times, context.Cause(ctx)
}

func bind(ctx context.Context, client *http.Client, entry mgmt.BindingEntry) (inForce time.Time, err error) {
	body, err := json.Marshal(mgmt.BindingsRequest{Replace: true, Add: []mgmt.BindingEntry{entry}})
	if err != nil {
		return inForce, err
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, "http://mapbr/v1/bindings", bytes.NewReader(body))
	if err != nil {
		return inForce, err
	}
	answer, err := client.Do(request)
	if err != nil {
		return inForce, err
	}
	defer answer.Body.Close()
	text, err := io.ReadAll(answer.Body)
	if err != nil {
		return inForce, err
	}
	if answer.StatusCode != http.StatusOK {
		return inForce, fmt.Errorf("%s: %s", answer.Status, text)
	}
	var changed mgmt.BindingsChanged
	err = json.Unmarshal(text, &changed)
	return changed.InForce, err
}
