package ring

import (
	"bytes"
	"runtime"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestFullRingRefusesAndRecovers(t *testing.T) {
	r := New(64)
	require.Nil(t, r.Peek())
	for range 4 {
		require.True(t, r.Push([]byte("head"), []byte("and body")))
	}
	require.False(t, r.Push(nil, []byte("x")))
	require.Equal(t, "headand body", string(r.Peek()))
	r.Pop()
	require.True(t, r.Push(nil, []byte("x")))
}

func TestRecordsCrossGoroutinesInOrder(t *testing.T) {
	const count = 20000
	record := func(i int) []byte { return bytes.Repeat([]byte{byte(i)}, i*7%500) }
	r := New(1024)
	go func() {
		for i := range count {
			for b := record(i); !r.Push(b[:len(b)/2], b[len(b)/2:]); {
				runtime.Gosched()
			}
		}
	}()
	for i := range count {
		for r.Peek() == nil {
			runtime.Gosched()
		}
		require.Equal(t, record(i), r.Peek())
		r.Pop()
	}
}

func TestRecordsPassInBatches(t *testing.T) {
	r := New(64)
	for range 10 {
		copy(r.Reserve(11), "first eleven")
		copy(r.Reserve(12), "second twelve")
		require.Nil(t, r.Next(), "nothing shows before Publish")
		r.Publish()
		first, second := r.Next(), r.Next()
		require.Nil(t, r.Next())
		require.Nil(t, r.Reserve(36), "the records are in use until Release")
		require.Equal(t, []string{"first eleve", "second twelv"}, []string{string(first), string(second)})
		r.Release()
	}
}
