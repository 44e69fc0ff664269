package memory

import (
	"math"
	"runtime/debug"
	"runtime/metrics"
)

// givenLimit is what GOMEMLIMIT says.
var givenLimit = debug.SetMemoryLimit(-1)

// LimitGarbage has Go collect garbage before that fills the room that is left. Go knows of no
// limit by itself, and lets garbage grow as large as the heap. A lower GOMEMLIMIT still holds.
func LimitGarbage(room Room) {
	limit := givenLimit
	if room.Free < math.MaxInt64/2 {
		classes := []metrics.Sample{{Name: "/memory/classes/total:bytes"}, {Name: "/memory/classes/heap/released:bytes"}}
		metrics.Read(classes)
		held := int64(classes[0].Value.Uint64() - classes[1].Value.Uint64())
		limit = min(limit, max(held+room.Free-margin, 0))
	}
	debug.SetMemoryLimit(limit)
}
