package report

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
)

func TestOneLateChangeMissesTheTarget(t *testing.T) {
	for longest, row := range map[time.Duration]string{
		inForceTarget:     `in force .*\| 0 of 3 +\| 10.0: met`,
		inForceTarget + 1: `in force .*\| 1 of 3 +\| 10.0: \*\*missed`,
	} {
		var p page
		p.liveBindings([]LiveBindings{{
			PerSecond: 1000, InForce: DelaysOf([]time.Duration{longest, time.Millisecond, inForceTarget}),
			Changing: Paced{Duration: time.Second, Offered: 5, Lost: 30, Dropped: 10},
		}})
		assert.Regexp(t, row, p.String())
		assert.Regexp(t, `1000 changes a second +\| 5.00 +\| 20 +\| 10 `, p.String())
	}
}
