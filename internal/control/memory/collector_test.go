package memory

import (
	"math"
	"runtime"
	"runtime/debug"
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestGarbageStaysWithinTheRoom(t *testing.T) {
	const size, free = 256 << 20, 48 << 20
	heap := func() int64 {
		var stats runtime.MemStats
		runtime.ReadMemStats(&stats)
		return int64(stats.HeapAlloc)
	}
	live := make([]byte, size)
	debug.FreeOSMemory()
	before, peak := heap(), int64(0)
	LimitGarbage(Room{Free: free})
	for range size >> 20 {
		garbage := make([]byte, 1<<20)
		peak = max(peak, heap())
		runtime.KeepAlive(garbage)
	}
	runtime.KeepAlive(live)
	assert.Less(t, peak-before, int64(free))

	LimitGarbage(Room{Free: math.MaxInt64})
	assert.Equal(t, givenLimit, debug.SetMemoryLimit(-1), "the limit goes with its cause")
}
