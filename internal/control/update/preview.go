package update

import (
	"slices"
	"strings"

	"mapbr/config"
	"mapbr/internal/control/change"
	"mapbr/internal/control/history"
)

// Preview says what a reload would do to a relay that runs before and has no live bindings.
// Where the guard would refuse the reload, it warns instead.
func Preview(before, after *config.Config) Outcome {
	o := Outcome{Report: change.Compare(before, after), Warnings: slices.Clone(after.Warnings), Hash: history.HashOf(after.Table).String()}
	if err := checkLoss(before, after, &o.Report); err != nil {
		reason, _, _ := strings.Cut(err.Error(), "\n") // The other lines repeat the report.
		o.Warnings = append(o.Warnings, config.Place{File: after.Path}.Problem("", "a reload would be refused: %s", reason))
	}
	return o
}
