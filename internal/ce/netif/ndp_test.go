package netif

import (
	"testing"

	"github.com/mdlayher/ndp"
	"github.com/stretchr/testify/assert"
)

// Any node on a link can send these bytes, and the library indexes by lengths that they hold.
func TestNoOptionCrashesTheParser(t *testing.T) {
	parsed := 0
	for _, kind := range []byte{1, 2, 3, 5, 14, 24, 25, 26, 31, 37, 38, 99} {
		for _, units := range []int{0, 1, 2, 3, 4, 5, 31, 32, 33, 34, 35, 36, 64, 255} {
			for fill := range 256 {
				b := make([]byte, 16+max(units, 1)*8)
				for i := 18; i < len(b); i++ {
					b[i] = byte(fill)
				}
				b[0], b[16], b[17] = 134, kind, byte(units)
				assert.NotPanics(t, func() {
					if Parse(b, ndp.HopLimit) != nil {
						parsed++
					}
				}, "option %d of %d units, filled with %d", kind, units, fill)
				if t.Failed() {
					return
				}
			}
		}
	}
	assert.Positive(t, parsed)
}
