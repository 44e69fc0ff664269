package tun

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"mapbr/internal/ce/offload"
	"mapbr/packet"
)

// A Verdict names what became of a packet. The names of drops start with "drop_".
type Verdict string

const (
	dropNoService Verdict = "drop_no_service"
	dropMalformed Verdict = "drop_malformed"
)

// DropRefused is the verdict of a packet that the kernel would not take.
const DropRefused Verdict = "drop_refused_by_kernel"

// A Forwarder handles the packets that the kernel routes into the device. It sees them as a
// wire would carry them: one segment at a time, with their checksums.
type Forwarder interface {
	// Forward may change the packet in b, and writes what comes of it to out, one
	// packet to a call. The caller notes failed writes. now never goes back.
	Forward(b *packet.Buffer, now time.Duration, out io.Writer) Verdict
}

const (
	// idleInterval is how often Serve wakes without a packet, to show the watchdog that it
	// is alive.
	idleInterval = 100 * time.Millisecond
	// batchSize is the number of packets after which a batch ends, even if more are waiting.
	batchSize = 256

	// Above busyRate, in bytes a second, batches start at most once in batchInterval, as a NIC
	// moderates its interrupts. Waking for each packet would cost more than forwarding it,
	// and would leave no segments to coalesce.
	busyRate      = 40e6 / 8
	batchInterval = 500 * time.Microsecond
	rateWindow    = 10 * time.Millisecond
)

// A server holds the state of Serve.
type server struct {
	*Device
	input, segment *packet.Buffer
	output         *output
	load           loadMeter
	counts         map[Verdict]uint64 // of this batch
}

// Serve forwards packets until Close.
func (d *Device) Serve() error {
	s := &server{Device: d, input: packet.NewBuffer(), segment: packet.NewBuffer(), counts: map[Verdict]uint64{}}
	s.output = newOutput(d.queue, &d.mustForward, s.count)
	defer s.output.close()
	for start := time.Now(); ; {
		switch err := d.queue.use(func() error { return s.step(start) }); {
		case errors.Is(err, os.ErrClosed):
			return nil
		case errors.Is(err, unix.EBADFD): // the interface was deleted, and will be made again
			time.Sleep(idleInterval)
		case err != nil:
			return fmt.Errorf("reading from %s: %w", d.name, err)
		}
	}
}

// step forwards a batch, and waits until the next is due.
func (s *server) step(start time.Time) error {
	now := time.Since(start)
	err := s.forwardBatch(now)
	s.output.flush()
	s.tally.add(s.counts)
	clear(s.counts)
	if !errors.Is(err, unix.EAGAIN) {
		return err
	}
	if !s.load.isBusy(now) {
		s.queue.wait(idleInterval)
	} else if rest := now + batchInterval - time.Since(start); rest > 0 {
		pause(rest)
	}
	return nil
}

func (s *server) forwardBatch(now time.Duration) error {
	for packets := 0; packets < batchSize; packets++ {
		s.input.Reset(packet.IPv6Len + packet.MaxDatagram)
		frame := s.input.Prepend(offload.HeaderSize)
		n, err := s.queue.read(frame)
		if err != nil {
			return err
		}
		s.load.bytes += n
		s.input.Skip(offload.HeaderSize)
		header, p := offload.ReadHeader(frame), s.input.Resize(min(n, len(frame))-offload.HeaderSize)
		if !header.IsSegmented() {
			s.forward(s.input, now, header.CompleteChecksum(p))
			continue
		}
		segments, ok := offload.Split(&header, p)
		if !ok {
			s.counts[dropMalformed]++
		}
		for ; ok && segments.Next(s.segment); packets++ {
			s.forward(s.segment, now, true)
		}
	}
	return nil
}

func (s *server) forward(b *packet.Buffer, now time.Duration, wellFormed bool) {
	switch f := s.forwarder.Load(); {
	case f == nil || *f == nil:
		s.counts[dropNoService]++
	case !wellFormed:
		s.counts[dropMalformed]++
	default:
		s.output.settle((*f).Forward(b, now, s.output))
	}
}

func (s *server) count(v Verdict, packets int, err error) {
	if err != nil {
		v = DropRefused
	}
	if v != "" {
		s.counts[v] += uint64(packets)
	}
}

// A loadMeter measures the traffic over windows of at least rateWindow.
type loadMeter struct {
	since time.Duration
	bytes int
	busy  bool // in the last whole window
}

func (m *loadMeter) isBusy(now time.Duration) bool {
	if length := now - m.since; length >= rateWindow {
		*m = loadMeter{since: now, busy: float64(m.bytes) >= busyRate*length.Seconds()}
	}
	return m.busy
}

// Progress returns a number that grows as long as Serve is not stuck.
func (d *Device) Progress() uint64 {
	d.tally.mu.Lock()
	defer d.tally.mu.Unlock()
	return d.tally.batches
}

// Verdicts returns how many packets have ended in each verdict.
func (d *Device) Verdicts() map[Verdict]uint64 {
	d.tally.mu.Lock()
	defer d.tally.mu.Unlock()
	return maps.Clone(d.tally.verdicts)
}

type tally struct {
	mu       sync.Mutex
	batches  uint64
	verdicts map[Verdict]uint64
}

// add counts a batch, which may be empty.
func (t *tally) add(counts map[Verdict]uint64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.batches++
	for v, n := range counts {
		t.verdicts[v] += n
	}
}

// count counts a packet of an Inlet.
func (t *tally) count(v Verdict) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if v != "" {
		t.verdicts[v]++
	}
}
