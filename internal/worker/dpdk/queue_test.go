package dpdk

import (
	"bytes"
	"runtime"
	"testing"

	"github.com/rs/zerolog"
	"github.com/stretchr/testify/require"

	"mapbr/internal/worker/affinity"
	"mapbr/packet"
)

// startPorts starts the devices for so many workers, each after a call of adjust
// if there is one. It checks at the end that no mbuf has been lost.
func startPorts(t *testing.T, workers int, adjust func(*Port), devices ...string) []*Port {
	runtime.LockOSThread()
	t.Setenv("RUNTIME_DIRECTORY", t.TempDir())
	require.NoError(t, Init(Environment{CPUs: affinity.CPUs(0)[:1], Memory: 96 << 20, Log: zerolog.Nop()}))
	pool, err := NewPool(-1, 4*MbufsPerQueue, FrameSize(1500))
	require.NoError(t, err)
	t.Cleanup(func() {
		inUse, _ := pool.Usage()
		pool.Free()
		require.Zero(t, inUse)
	})

	ports := make([]*Port, len(devices))
	for i, device := range devices {
		ports[i], err = Open(ParseDevice(device))
		require.NoError(t, err)
		t.Cleanup(ports[i].Close)
		if adjust != nil {
			adjust(ports[i])
		}
		require.NoError(t, ports[i].Start(Settings{Queues: workers, MTU: 1500, Pool: pool}))
	}
	return ports
}

func newQueue(t *testing.T, worker int, ports []*Port) *Queue {
	q, err := NewQueue(worker, ports)
	require.NoError(t, err)
	t.Cleanup(q.Close)
	return q
}

func queueOn(t *testing.T, devices ...string) *Queue {
	return newQueue(t, 0, startPorts(t, 1, nil, devices...))
}

func TestLongerFramesComeInShorterBursts(t *testing.T) {
	for size, want := range map[int]int{1: Burst, 64: Burst, 256: Burst, 257: 480, 1514: 64, 9018: 32, 65535: 32} {
		require.Equal(t, want, nextBurst(1, size), "one frame of %d bytes", size)
		require.Equal(t, want, nextBurst(Burst, Burst*size), "a burst of %d bytes a frame", size)
	}
}

// Downloads arrive on one port, and their acknowledgements on the other.
func TestEachPortHasItsOwnBurst(t *testing.T) {
	q := queueOn(t, "net_null0,size=1514", "net_null1,size=64")
	var bursts [2][]int
	for range 6 {
		r := q.Exchange()
		bursts[r.Port] = append(bursts[r.Port], len(r.Frames))
	}
	require.Equal(t, [2][]int{{Burst, 64, 64}, {Burst, Burst, Burst}}, bursts)
	require.Len(t, q.ExchangeOne(1).Frames, 1)
}

// The ports of a loop: one always has frames, and the other returns what it was sent.
const source, loop = 0, 1

func loopQueue(t *testing.T) *Queue { return queueOn(t, "net_null0,size=64", "net_ring0") }

func exchangeWith(q *Queue, port int) []*packet.Frame {
	if q.c.port = source; port == source {
		q.c.port = loop
	}
	return q.exchange(1, Burst).Frames
}

// drain returns the lengths of the frames in the loop, and drops them.
func drain(q *Queue) (lengths []int) {
	for frames := exchangeWith(q, loop); len(frames) > 0; frames = exchangeWith(q, loop) {
		for _, f := range frames {
			lengths, f.Port = append(lengths, f.Len()), packet.NoPort
		}
	}
	return lengths
}

func TestABurstLeavesInOrderWithItsSpares(t *testing.T) {
	for name, c := range map[string]struct{ dropped, spares int }{
		"as one":           {},
		"but for a drop":   {dropped: 1},
		"but for half":     {dropped: Burst / 2},
		"or not at all":    {dropped: Burst},
		"but for a spare":  {dropped: Burst, spares: 1},
		"with a spare":     {spares: 1},
		"with many spares": {spares: 2*Spares + 1},
	} {
		t.Run(name, func(t *testing.T) {
			q := loopQueue(t)
			var want []int
			var bytes uint64
			send := func(f *packet.Frame) {
				length := 100 + len(want)
				f.Move(0, length)
				f.Port, want, bytes = loop, append(want, length), bytes+uint64(length)
			}
			var departures packet.Departures
			for i, f := range exchangeWith(q, source) {
				if i < c.spares {
					send(q.Spare(i))
				}
				if f.Port = packet.NoPort; i < Burst-c.dropped {
					send(f)
				}
				departures.Add(f.Port, 1, f.Len())
			}
			q.Expect(departures)
			require.Equal(t, want, drain(q))
			packets, sent, refused := q.TakeSent(loop)
			require.Equal(t, []uint64{uint64(len(want)), bytes, 0}, []uint64{packets, sent, refused})
		})
	}
}

func TestShortFramesArePaddedWithZeros(t *testing.T) {
	const shortest = 60
	for name, c := range map[string]struct{ asOne, spare, atTheEnd bool }{
		"as one": {asOne: true}, "sorted": {}, "spare": {spare: true}, "at the end of its buffer": {atTheEnd: true},
	} {
		t.Run(name, func(t *testing.T) {
			q := loopQueue(t)
			var want, got [][]byte
			var total uint64
			for i, f := range exchangeWith(q, source) {
				if f.Port = packet.NoPort; c.spare {
					f = q.Spare(i)
				}
				length := 14 + i%shortest
				f.Move(0, FrameSize(1500))
				copy(f.Bytes(), bytes.Repeat([]byte{0xff}, f.Len()))
				if c.atTheEnd {
					f.Move(f.Len()-length, length)
				}
				f.Move(0, length)
				f.Port, f.Bytes()[0] = loop, byte(i)
				want = append(want, append(bytes.Clone(f.Bytes()), make([]byte, max(shortest-length, 0))...))
				total += uint64(max(length, shortest))
			}
			if c.asOne {
				q.Expect(packet.Departures{Frames: Burst, Port: loop})
			}
			for _, f := range exchangeWith(q, loop) {
				b := f.Buffer() // which checks that the frame lies inside its buffer
				got, f.Port = append(got, bytes.Clone(b.Bytes())), packet.NoPort
			}
			require.Equal(t, want, got)
			_, sent, _ := q.TakeSent(loop)
			require.Equal(t, total, sent)
		})
	}
}

func TestRefusedFramesAreCountedByTagAndNotAsSent(t *testing.T) {
	const bursts, length = 3, 100
	q := loopQueue(t)
	for burst := range uint8(bursts) {
		for _, f := range exchangeWith(q, source) {
			f.Move(0, length)
			f.Port, f.Tag = loop, 7+burst
		}
		q.Expect(packet.Departures{Frames: Burst, Bytes: Burst * length, Port: loop})
	}
	taken := uint64(len(drain(q)))
	byTag := map[uint8]uint64{}
	q.TakeRefused(func(tag uint8, frames uint64) { byTag[tag] = frames })
	require.Equal(t, map[uint8]uint64{8: 2*Burst - taken, 9: Burst}, byTag, "the ring holds one frame less than two bursts")
	packets, bytes, refused := q.TakeSent(loop)
	require.Equal(t, []uint64{taken, taken * length, bursts*Burst - taken}, []uint64{packets, bytes, refused})
}
