package dpdk

import (
	"fmt"
	"runtime"
	"testing"

	"github.com/rs/zerolog"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"
)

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

func TestBusyPortsTakeTurns(t *testing.T) {
	sizes := []int{1514, 64}
	q := endlessQueue(t, sizes...)
	last := q.Exchange().Port
	for range 4 {
		r := q.Exchange()
		require.Equal(t, []int{1 - last, Burst, Burst * sizes[r.Port]}, []int{r.Port, len(r.Frames), r.Bytes})
		last = r.Port
	}
	require.Len(t, q.ExchangeOne(1).Frames, 1)
}
