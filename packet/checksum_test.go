package packet

import (
	"bytes"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestAddBytesAgreesWithASumOfWords(t *testing.T) {
	random := make([]byte, 300)
	_, _ = rand.NewChaCha8([32]byte{}).Read(random)
	for _, data := range [][]byte{random, bytes.Repeat([]byte{0xff}, 300), make([]byte, 300)} {
		for n := range data {
			var want uint32
			for i, b := range data[:n] {
				want += uint32(b) << (8 - 8*(i%2))
				want = want&0xffff + want>>16
			}
			require.EqualValues(t, want, Sum(0).AddBytes(data[:n]).Fold(), "%d bytes", n)
		}
	}
}
