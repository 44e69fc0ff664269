// Package logging is the log of a program that runs for years. It never blocks and never ends
// the program, whatever becomes of standard error. Its level and its count of dropped lines
// belong to the process, as standard error does.
package logging

import (
	"fmt"
	"io"
	"os"
	"os/signal"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"

	"github.com/rs/zerolog"
	"golang.org/x/term"

	"mapbr/internal/format/textfile"
)

// timeFormat is RFC 3339 with milliseconds.
const timeFormat = "2006-01-02T15:04:05.000Z07:00"

func init() { zerolog.TimeFieldFormat = timeFormat }

// Text returns a logger that writes readable lines to out, which leads to standard error.
func Text(out io.Writer) zerolog.Logger {
	return JSON(zerolog.ConsoleWriter{Out: out, NoColor: !term.IsTerminal(syscall.Stderr), TimeFormat: timeFormat})
}

// JSON returns a logger that writes one object on each line.
func JSON(out io.Writer) zerolog.Logger { return zerolog.New(out).With().Timestamp().Logger() }

// Start puts a queue in front of standard error, and returns a logger that writes to it. format
// is Text or JSON. The program should flush the queue before it exits.
func Start(format func(io.Writer) zerolog.Logger, level zerolog.Level) (zerolog.Logger, *Queue, error) {
	// A write to a closed pipe then fails, on C's threads too, and does not end the process.
	signal.Ignore(syscall.SIGPIPE)
	out, err := newGuardedFile(os.Stderr)
	if err != nil {
		return zerolog.Nop(), nil, fmt.Errorf("standard error: %w", err)
	}
	zerolog.SetGlobalLevel(level)
	queue := NewQueue(out, format)
	return format(queue), queue, nil
}

// Levels are the names of the levels, from the one that logs most.
var Levels = []string{"debug", "info", "warn", "error"}

// ParseLevel returns the level of a name.
func ParseLevel(name string) (zerolog.Level, error) {
	known := strings.Replace(strings.ToLower(name), "warning", "warn", 1)
	if !slices.Contains(Levels, known) {
		return 0, fmt.Errorf("%s is not a log level; use one of %s", textfile.Quote(name), strings.Join(Levels, ", "))
	}
	return zerolog.ParseLevel(known)
}

// Level returns the name of the level in force.
func Level() string { return zerolog.GlobalLevel().String() }

// SetLevel changes the level, and logs that at any level.
func SetLevel(log zerolog.Logger, level zerolog.Level) {
	zerolog.SetGlobalLevel(level)
	Always(log).Stringer("to", level).Msg("log level changed")
}

// DebugToggle returns a function that switches between the level debug and the present one, or info.
func DebugToggle(log zerolog.Logger) func() {
	usual := max(zerolog.GlobalLevel(), zerolog.InfoLevel)
	return func() {
		if zerolog.GlobalLevel() == usual {
			SetLevel(log, zerolog.DebugLevel)
		} else {
			SetLevel(log, usual)
		}
	}
}

// Always starts a line of information that every level lets through.
func Always(log zerolog.Logger) *zerolog.Event {
	return log.Log().Stringer(zerolog.LevelFieldName, zerolog.InfoLevel)
}

var dropped atomic.Uint64

// Dropped returns how many lines were lost.
func Dropped() uint64 { return dropped.Load() }

// CountDropped counts lines that were lost on their way to the logger.
func CountDropped(lines uint64) { dropped.Add(lines) }
