//go:build soak

package soak

import (
	"fmt"
	"os"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// A memoryWatch follows the relay's resident memory, in MiB. Garbage makes a
// sawtooth of it, so only what is left after each collection tells of a leak.
type memoryWatch struct {
	lows       []float64
	last, peak float64
	fallen     float64 // since it last rose
}

func (m *memoryWatch) add(resident float64) {
	const collection = 8
	if resident < m.last {
		m.fallen += m.last - resident
	} else {
		if m.fallen >= collection {
			m.lows = append(m.lows, m.last)
		}
		m.fallen = 0
	}
	m.last, m.peak = resident, max(m.peak, resident)
}

func (m *memoryWatch) enough() bool { return len(m.lows) >= 3 }

// check compares the first third of the low points with the last.
func (m *memoryWatch) check(t *testing.T) {
	const slack = 8
	if !assert.True(t, m.enough(), "resident memory fell only to %.1f MiB, and rose to %.1f", m.lows, m.peak) {
		return
	}
	third := len(m.lows) / 3
	early, late := slices.Min(m.lows[:third]), slices.Min(m.lows[len(m.lows)-third:])
	t.Logf("resident over %d collections: from %.1f to %.1f MiB, and at most %.1f", len(m.lows), early, late, m.peak)
	assert.Less(t, late, early+slack, "memory grows")
}

func residentMiB(t *testing.T, pid int) float64 {
	statm, err := os.ReadFile(fmt.Sprintf("/proc/%d/statm", pid))
	require.NoError(t, err)
	var size, pages int
	_, err = fmt.Sscan(string(statm), &size, &pages)
	require.NoError(t, err)
	return float64(pages*os.Getpagesize()) / (1 << 20)
}
