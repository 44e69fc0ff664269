package dpdk

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func (d driver) row() string {
	spreading := fmt.Sprintf("`%s`", d.layOut(capabilities{queues: 2, rssTypes: rssIP}, 2).spreading)
	if d.hostSpreads {
		spreading = "`device`"
	}
	missed := append([]string{"imissed"}, d.alsoMissed...)
	var notes []string
	for _, c := range []struct {
		applies bool
		text    string
	}{
		{d.maxQueues == 1, "one queue"},
		{d.maxQueues > 1, fmt.Sprintf("up to %d queues", d.maxQueues)},
		{d.rawRSSRules, "flow rules"},
		{d.dropEnable, "`rx_drop_en`"},
		{d.timers, "timers"},
		{d.keepsMbufs, "no check for lost mbufs at exit"},
		{d.powerOfTwo, "2ⁿ queues"},
		{d.hostFilters, "host filters"},
		{d.missesResets, "restarts with its link"},
		{d.startsUnanswered, "start checked"},
		{d.noMTU, "MTU not set"},
		{d.countsRefusals, "no `transmit_errors`"},
		{d.alsoErrors != nil, "`errors` adds `" + strings.Join(d.alsoErrors, "`, `") + "`"},
	} {
		if c.applies {
			notes = append(notes, c.text)
		}
	}
	source := "`" + strings.Join(missed, "` + `") + "`"
	if d.missedUnknown {
		source = "not counted"
	}
	return fmt.Sprintf("| `%s` | %d | %s | %s | %s |\n", d.name, d.receiveCall(), spreading, source, strings.Join(notes, "; "))
}

func TestTheDocsShowTheDriverTable(t *testing.T) {
	want := "| Driver | Frames a call | Spreading | Source of `missed` | Also |\n|---|---|---|---|---|\n"
	for _, d := range drivers {
		want += d.row()
		require.Equal(t, d, findDriver(d.name), "an earlier name hides it")
	}
	page, err := os.ReadFile("../../../docs/drivers.md")
	require.NoError(t, err)
	if !strings.Contains(string(page), "\n"+want+"\n") {
		t.Errorf("docs/drivers.md must have this table:\n%s", want)
	}
}
