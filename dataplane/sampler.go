package dataplane

import (
	"math"
	"math/rand/v2"
	"time"
	"unsafe"

	"mapbr/addr"
	"mapbr/internal/worker/lanes"
	"mapbr/internal/worker/ring"
	"mapbr/packet"
)

// Sampling says what a Sampler takes.
type Sampling struct {
	// Rate takes one frame in so many. If it is zero, the rate follows the traffic, so
	// that about PerSecond samples are taken each second, or every frame if fewer come.
	Rate, PerSecond int

	Snap      int  // the most bytes of a frame that are kept; no more than 384 ever are
	DropsOnly bool // Only dropped frames are counted and taken.
	Datagrams bool // A reassembled datagram counts as one more frame, and so does each fragment of one that is given up.
}

const (
	maxSnap        = 384
	sampleRingSize = 1 << 20

	// An adaptive Sampler chooses its rate anew after each window.
	rateWindow = 20 * time.Millisecond
	maxRate    = 1 << 30
)

// A Sample is the start of a frame as it arrived, and what became of it.
type Sample struct {
	// Weight is how many frames the sample stands for. LostWeight is that of the samples,
	// from any port, that found the ring full since the one before.
	Weight, LostWeight uint64
	// Pool counts the frames on port In since the last sample from there, this one included.
	// Lost counts the samples among them that found the ring full.
	Pool, Lost uint32

	// CE is the far end of the tunnel, if a reassembled datagram came out of one. IPv4 is in its mapped form.
	CE     addr.V6
	Length int32 // of the whole frame

	In, Out     uint8   // ports; Out is packet.NoPort unless the packet was sent on
	Verdict     Verdict // Held for a fragment that went to reassembly
	FromDomain  bool    // It came from the subscribers' side.
	Reassembled bool    // It comes from reassembly, and has no Ethernet header.

	size uint16
	data [maxSnap]byte
}

// Bytes returns as much of the frame as was kept.
func (s *Sample) Bytes() []byte { return s.data[:s.size] }

// record returns the sample as it lies on a ring, if it has size bytes of the frame.
func (s *Sample) record(size int) []byte {
	return unsafe.Slice((*byte)(unsafe.Pointer(s)), int(unsafe.Offsetof(s.data))+size)
}

// A Sampler takes frames of one Processor at random, and holds them for one reader.
// Each frame has the same chance, whatever came before it, so periodic traffic cannot alias.
type Sampler struct {
	sampling Sampling
	ring     *ring.Ring

	random rand.PCG
	rate   int
	scale  float64 // turns the logarithm of a uniform number into a skip count
	skip   int     // frames to pass before the next sample

	windowStart   time.Duration
	seen, sampled int // in the window
	budget        int // samples for each window

	chosen       lanes.Set // of the batch
	chosenWeight int
	ahead        uint32 // frames of the batch after the open sample; they belong to the next one's pool
	weight       int    // of the open sample, or 0 if this Sampler has not chosen it

	pool, lost [packet.NoPort + 1]uint32 // by port, since its last sample
	lostWeight uint64
}

// NewSampler returns a Sampler for Processor.UseSamplers.
func NewSampler(o Sampling) *Sampler {
	o.Snap = min(o.Snap, maxSnap)
	s := &Sampler{sampling: o, ring: ring.New(sampleRingSize), budget: max(o.PerSecond/int(time.Second/rateWindow), 1)}
	s.random.Seed(rand.Uint64(), rand.Uint64())
	s.setRate(o.Rate)
	return s
}

// Next takes the oldest sample. It reports false if there is none.
func (s *Sampler) Next(to *Sample) bool {
	record := s.ring.Peek()
	if record == nil {
		return false
	}
	copy(to.record(maxSnap), record)
	s.ring.Pop()
	return true
}

// choose returns the frames to sample among the next n. Each stands for s.rate frames.
func (s *Sampler) choose(n int, port uint8, now time.Duration) (set lanes.Set) {
	if s.sampling.Rate == 0 {
		s.adapt(now)
	}
	for ; s.skip < n; s.skip += 1 + s.nextSkip() {
		set |= lanes.Only(s.skip)
		s.sampled++
	}
	s.skip -= n
	s.seen += n
	s.pool[port] += uint32(n)
	return set
}

// adapt sets the rate that would have kept the last window to its budget. A flood that begins
// within a window raises the rate at once. The rate depends only on earlier frames, so a sum of
// weights stays an unbiased estimate.
func (s *Sampler) adapt(now time.Duration) {
	switch elapsed := now - s.windowStart; {
	case elapsed >= rateWindow:
		if elapsed >= 2*rateWindow { // A whole window has passed without a frame.
			s.seen = 0
		}
		s.setRate(int(math.Ceil(float64(s.seen) * float64(rateWindow) / float64(elapsed) / float64(s.budget))))
		s.windowStart, s.seen, s.sampled = now, 0, 0
	case s.sampled >= 2*s.budget:
		s.setRate(4 * s.rate)
		s.sampled = 0
	}
}

func (s *Sampler) setRate(rate int) {
	s.rate = min(max(rate, 1), maxRate)
	s.scale = 1 / math.Log1p(-1/float64(s.rate))
	s.skip = s.nextSkip()
}

// nextSkip draws from the geometric distribution, which is that of the gaps if a die were thrown for each frame.
func (s *Sampler) nextSkip() int {
	uniform := float64(s.random.Uint64()>>11+1) / (1 << 53)
	return int(math.Log(uniform) * s.scale)
}

// put hands a sample to the reader, or counts it as lost.
func (s *Sampler) put(sample *Sample, weight int) {
	in, kept := sample.In, sample.size
	ahead := min(s.ahead, s.pool[in])
	sample.Weight, sample.LostWeight = uint64(weight), s.lostWeight
	sample.Pool, sample.Lost = s.pool[in]-ahead, s.lost[in]
	sample.size = min(kept, uint16(s.sampling.Snap))
	if s.ring.Push(sample.record(int(sample.size)), nil) {
		s.pool[in], s.lost[in], s.lostWeight = ahead, 0, 0
	} else {
		s.lost[in]++
		s.lostWeight += sample.Weight
	}
	sample.size = kept
}
