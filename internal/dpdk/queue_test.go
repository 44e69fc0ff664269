package dpdk

import (
	"fmt"
	"runtime"
	"testing"

	"github.com/rs/zerolog"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"
)

func TestLongerFramesComeInShorterBursts(t *testing.T) {
	for size, want := range map[int]int{1: Burst, 64: Burst, 256: Burst, 257: 480, 1514: 64, 9018: 32, 65535: 32} {
		require.Equal(t, want, nextBurst(1, size), "one frame of %d bytes", size)
		require.Equal(t, want, nextBurst(Burst, Burst*size), "a burst of %d bytes a frame", size)
	}
}

// endlessQueue returns a queue on ports that always have frames, each port of one size.
func endlessQueue(t *testing.T, sizes ...int) *Queue {
	runtime.LockOSThread()
	var allowed unix.CPUSet
	require.NoError(t, unix.SchedGetaffinity(0, &allowed))
	cpu := 0
	for !allowed.IsSet(cpu) {
		cpu++
	}
	t.Setenv("RUNTIME_DIRECTORY", t.TempDir())
	require.NoError(t, Init(Environment{CPUs: []int{cpu}, Memory: 64 << 20, Log: zerolog.Nop()}))
	pool, err := NewPool(-1, 2*MbufsPerQueue, FrameSize(1500))
	require.NoError(t, err)
	t.Cleanup(pool.Free)

	ports := make([]*Port, len(sizes))
	for i, size := range sizes {
		ports[i], err = Open(ParseDevice(fmt.Sprintf("net_null%d,size=%d", i, size)))
		require.NoError(t, err)
		t.Cleanup(ports[i].Close)
		require.NoError(t, ports[i].Start(Settings{Queues: 1, MTU: 1500, Pool: pool}))
	}
	q, err := NewQueue(0, ports)
	require.NoError(t, err)
	t.Cleanup(q.Close)
	return q
}

// Downloads arrive on one port, and their acknowledgements on the other.
func TestEachPortHasItsOwnBurst(t *testing.T) {
	q := endlessQueue(t, 1514, 64)
	var bursts [2][]int
	for range 6 {
		r := q.Exchange()
		bursts[r.Port] = append(bursts[r.Port], len(r.Frames))
	}
	require.Equal(t, [2][]int{{Burst, 64, 64}, {Burst, Burst, Burst}}, bursts)
	require.Len(t, q.ExchangeOne(1).Frames, 1)
}
