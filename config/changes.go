package config

import (
	"fmt"
	"os"
	"strconv"
	"strings"
	"time"

	"mapbr/internal/format/textfile"
	"mapbr/internal/format/tomlfile"
	"mapbr/internal/format/value"
)

// Reload is the [reload] table.
type Reload struct {
	MaxLoss *Percent // nil: no limit
}

// A Percent is a share, from 0 to 100.
type Percent float64

// String returns the share as a configuration has it.
func (p Percent) String() string { return strconv.FormatFloat(float64(p), 'f', -1, 64) + "%" }

// History is the [history] table.
type History struct {
	MaxAge  time.Duration
	MaxSize int // in bytes
}

const day = 24 * time.Hour

func (l *loader) readChanges() {
	l.Reload.MaxLoss = tomlfile.Get(l.file.Table("reload"), "max_loss", nil, parsePercent)
	t := l.file.Table("history")
	l.History = History{
		MaxAge:  tomlfile.Get(t, "max_age", 400*day, parseDays),
		MaxSize: tomlfile.Get(t, "max_size", 4<<30, value.Size),
	}
	if l.History.MaxSize < 1<<20 {
		t.Errorf("max_size", "%s bytes hold no history; use at least 1MiB", textfile.Count(l.History.MaxSize))
	}
}

// readState takes systemd's directory by default. Of several, systemd lists the unit's first one first.
func (l *loader) readState(t *tomlfile.Table) string {
	fromSystemd, _, _ := strings.Cut(os.Getenv("STATE_DIRECTORY"), ":")
	return tomlfile.Get(t, "state", fromSystemd, func(s string) (string, error) {
		if s == "" {
			return "", nil
		}
		return l.path(s)
	})
}

func parsePercent(s string) (*Percent, error) {
	digits, hasSign := strings.CutSuffix(textfile.Trim(s), "%")
	n, err := strconv.ParseFloat(textfile.Trim(digits), 64)
	if inRange := n >= 0 && n <= 100; !hasSign || err != nil || !inRange {
		return nil, fmt.Errorf(`%s is not a share; write one from "0%%" to "100%%", such as "5%%" or "0.5%%"`, textfile.Quote(s))
	}
	return new(Percent(n)), nil
}

func parseDays(s string) (time.Duration, error) {
	const most = 36_500
	digits, hasUnit := strings.CutSuffix(strings.ToLower(textfile.Trim(s)), "d")
	n, err := value.Number(textfile.Trim(digits), most)
	if !hasUnit || err != nil || n == 0 {
		return 0, fmt.Errorf(`%s is not a number of days; write one from "1d" to "%dd"`, textfile.Quote(s), most)
	}
	return time.Duration(n) * day, nil
}
