package textfile

import (
	"os"
	"path/filepath"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestAPipeIsReadOnceItHasAWriter(t *testing.T) {
	path := filepath.Join(t.TempDir(), "pipe")
	require.NoError(t, syscall.Mkfifo(path, 0o600))
	f, err := Open(path, time.Minute)
	require.NoError(t, err)
	defer f.Close()
	time.AfterFunc(10*time.Millisecond, func() { assert.NoError(t, os.WriteFile(path, []byte("text"), 0)) })
	data, err := f.ReadAll(100)
	require.NoError(t, err)
	assert.Equal(t, "text", string(data))
}

func TestAReadThatWasGivenUpTouchesNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f, answer, b := &File{timeout: time.Second}, make(chan string), make([]byte, 4)
		read := func(b []byte) (int, error) { return copy(b, <-answer), nil }
		_, err := f.read(b, read)
		require.ErrorIs(t, err, ErrNoAnswer)
		answer <- "late"
		synctest.Wait()
		_, err = f.read(b, read)
		require.ErrorIs(t, err, ErrNoAnswer)
		assert.Equal(t, make([]byte, 4), b)
	})
}

func TestHungCallsAreLimitedAndUndone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		mended, undone := make(chan struct{}), make(chan struct{}, 2*maxHungCalls)
		call := func() error { <-mended; return nil }
		for range 2 * maxHungCalls {
			require.ErrorIs(t, within(time.Second, call, func() { undone <- struct{}{} }), ErrNoAnswer)
		}
		close(mended)
		synctest.Wait()
		assert.Len(t, undone, maxHungCalls)
		assert.NoError(t, within(time.Second, call, nil))
	})
}
