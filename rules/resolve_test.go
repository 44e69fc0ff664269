package rules

import (
	"net/netip"
	"testing"

	"github.com/stretchr/testify/require"

	"mapbr/internal/lanes"
)

// An entry this large, taken for the number of a node, leads far outside the heap.
func TestWideWalkReadsNoNodeForALaneThatIsDone(t *testing.T) {
	if !lanes.Wide {
		t.Skip("this CPU has no AVX2")
	}
	const shallow, deep Entry = 1<<24 - 1, 1
	var tr trie
	tr.insert(netip.MustParsePrefix("0.0.0.0/8"), shallow)
	tr.insert(netip.MustParsePrefix("1.0.0.0/32"), deep)
	var b Batch
	b.IPv4[1] = 1 << 24
	require.Zero(t, walkWide(&tr, &b, lanes.PerVector))
	require.Equal(t, []Entry{shallow, deep, shallow}, b.Entry[:3])
}
