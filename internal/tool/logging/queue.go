package logging

import (
	"bytes"
	"io"
	"sync"
	"time"

	"github.com/rs/zerolog"
)

// queueSize is the most bytes that may wait. It holds all that the largest reload logs.
const queueSize = 512 << 10

// A Queue is a writer of lines that never blocks. A goroutine passes the lines on. A line that
// does not fit, or that the output refuses, is dropped and counted, and a later line says so.
type Queue struct {
	out    io.Writer
	format func(io.Writer) zerolog.Logger

	mu      sync.Mutex
	lines   []line
	size    int           // of lines, and of the one that is being written
	dropped uint64        // since the last of lines
	idle    chan struct{} // closed when the goroutine ends; nil if none runs
}

type line struct {
	text          []byte
	droppedBefore uint64
}

// NewQueue returns a queue for out. format makes the lines that report a loss.
func NewQueue(out io.Writer, format func(io.Writer) zerolog.Logger) *Queue {
	return &Queue{out: out, format: format}
}

// Write takes one line, and never fails.
func (q *Queue) Write(text []byte) (int, error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.size > 0 && q.size+len(text) > queueSize {
		q.dropped++
		CountDropped(1)
		return len(text), nil
	}
	q.lines = append(q.lines, line{bytes.Clone(text), q.dropped})
	q.size, q.dropped = q.size+len(text), 0
	if q.idle == nil {
		q.idle = make(chan struct{})
		go q.drain()
	}
	return len(text), nil
}

// drain writes lines until there are none.
func (q *Queue) drain() {
	var unreported uint64
	for written := 0; ; {
		l, ok := q.next(written, unreported)
		if !ok {
			return
		}
		if unreported += l.droppedBefore; unreported > 0 && q.report(unreported) {
			unreported = 0
		}
		if written = len(l.text); written == 0 {
			continue
		}
		if _, err := q.out.Write(l.text); err != nil {
			unreported++
			CountDropped(1)
		}
	}
}

// next gives back the room of the line that was written, and returns the next. A loss at the end
// of the queue comes as an empty line. With no line left, next keeps what is unreported for later.
func (q *Queue) next(written int, unreported uint64) (l line, ok bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.size -= written
	switch {
	case len(q.lines) > 0:
		l, q.lines[0], q.lines = q.lines[0], line{}, q.lines[1:]
	case q.dropped > 0:
		l.droppedBefore, q.dropped = q.dropped, 0
	default:
		close(q.idle)
		q.lines, q.dropped, q.idle = nil, unreported, nil
		return l, false
	}
	return l, true
}

func (q *Queue) report(lines uint64) (ok bool) {
	var text bytes.Buffer
	log := q.format(&text)
	log.Log().Stringer(zerolog.LevelFieldName, zerolog.WarnLevel).Uint64("lines", lines).Msg("dropped log lines, because standard error did not take them")
	_, err := q.out.Write(text.Bytes())
	return err == nil
}

// Flush waits until the queue is empty, but no longer than the timeout.
func (q *Queue) Flush(timeout time.Duration) {
	q.mu.Lock()
	idle := q.idle
	q.mu.Unlock()
	if idle != nil {
		select {
		case <-idle:
		case <-time.After(timeout):
		}
	}
}
