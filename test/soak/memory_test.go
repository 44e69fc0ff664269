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

// checkMemory takes samples of resident memory, in MiB. Garbage comes and goes, so
// it compares the lowest of the second quarter, when all is paged in, with that of the last.
func checkMemory(t *testing.T, resident []float64) {
	const slack = 8
	quarter := len(resident) / 4
	require.Positive(t, quarter, "too few samples of memory")
	early, late := slices.Min(resident[quarter:2*quarter]), slices.Min(resident[3*quarter:])
	t.Logf("resident: from %.1f to %.1f MiB, and at most %.1f", early, late, slices.Max(resident))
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
