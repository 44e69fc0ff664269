package reasm

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"mapbr/addr"
)

// Real keys differ in a few bits of one field. With 64 to a bin on average, chance
// fills one of these bins to 160 less than once in 10^15 runs.
func TestConsecutiveKeysSpreadWithAnySecret(t *testing.T) {
	const bins, keys, most = queuesPerGrouping, 64 * queuesPerGrouping, 160
	keyOf := map[string]func(n uint64) key{
		"ID":               func(n uint64) key { return key{id: 4<<32 | n} },
		"IPv4 source":      func(n uint64) key { return key{target: addr.V6{Hi: n}, id: 4 << 32} },
		"IPv4 destination": func(n uint64) key { return key{target: addr.V6{Lo: n}, id: 4 << 32} },
		"IPv6 /56":         func(n uint64) key { return key{sender: addr.V6{Hi: n << 8}, id: 6 << 32} },
		"interface ID":     func(n uint64) key { return key{sender: addr.V6{Lo: n << 48}, id: 6 << 32} },
	}
	for name, keyOf := range keyOf {
		for range 20 {
			s := newSecret()
			var shards, buckets, queues [bins]int
			for n := range uint64(keys) {
				k := keyOf(n)
				shards[(s.sum(&k)>>32)*bins>>32]++
				buckets[uint64(uint32(s.sum(&k)))*bins>>32]++
				queues[s.queue(addr.V6{Hi: k.sender.Hi | k.target.Hi, Lo: k.sender.Lo | k.target.Lo | uint64(uint32(k.id))})]++
			}
			require.Less(t, slices.Max(shards[:]), most, name)
			require.Less(t, slices.Max(buckets[:]), most, name)
			require.Less(t, slices.Max(queues[:]), most, name)
		}
	}
}
