package logging

import (
	"fmt"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

type output struct {
	open  chan struct{}
	err   error
	lines []string
}

func (o *output) Write(b []byte) (int, error) {
	if <-o.open; o.err != nil {
		return 0, o.err
	}
	o.lines = append(o.lines, string(b))
	return len(b), nil
}

func TestLinesThatDoNotFitAreCountedAndReported(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const size, fit = 1024, queueSize / 1024
		out, before := &output{open: make(chan struct{})}, Dropped()
		q := NewQueue(out, JSON)
		for i := range fit + 7 {
			fmt.Fprintf(q, "%*d", size, i)
		}
		q.Flush(time.Second)
		assert.EqualValues(t, 7, Dropped()-before)

		close(out.open)
		q.Flush(time.Second)
		require.Len(t, out.lines, fit+1)
		for i, line := range out.lines[:fit] {
			require.Equal(t, fmt.Sprint(i), strings.TrimSpace(line))
		}
		assert.Contains(t, out.lines[fit], `"level":"warn","lines":7`)
	})
}

func TestLinesThatTheOutputRefusedAreReportedOnceItWorks(t *testing.T) {
	out, before := &output{open: make(chan struct{}), err: syscall.ENOSPC}, Dropped()
	close(out.open)
	q := NewQueue(out, JSON)
	for range 3 {
		fmt.Fprint(q, "lost")
		q.Flush(time.Minute)
	}
	out.err = nil
	long := strings.Repeat("x", 2*queueSize)
	fmt.Fprint(q, long)
	q.Flush(time.Minute)
	assert.EqualValues(t, 3, Dropped()-before)
	require.Len(t, out.lines, 2)
	assert.Contains(t, out.lines[0], `"lines":3`)
	assert.Len(t, out.lines[1], len(long), "an empty queue takes a line of any length")
}
