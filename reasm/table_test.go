package reasm

import (
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"
)

// The hashes have few homes and few tags, so buckets overflow, also around the table's end.
func TestTableFindsWhatItHoldsWhenHashesCollide(t *testing.T) {
	const buckets, keys = 4, 4 * slotsPerBucket
	rapid.Check(t, func(t *rapid.T) {
		table, datagrams := make(table, buckets), make([]datagram, keys+1)
		var hashes [keys + 1]uint64
		var held [keys + 1]index
		for i := range hashes {
			datagrams[i].key.id = uint64(i)
			hashes[i] = rapid.Uint64Range(0, 3).Draw(t, "tag")<<32 | rapid.Uint64Range(2, 3).Draw(t, "home")<<30
		}
		for range 200 {
			i := index(rapid.IntRange(1, keys).Draw(t, "key"))
			if held[i] == none {
				table.insert(hashes[i], i, &datagrams[i].place)
			} else {
				table.remove(&datagrams[i].place)
			}
			held[i] ^= i
			var found [keys + 1]index
			for k := range found {
				found[k] = table.find(hashes[k], &datagrams[k].key, datagrams)
			}
			require.Equal(t, held, found)
		}
	})
}
