package network

import (
	"slices"
	"strings"
	"testing"

	"mapbr/test/netlab"
)

func TestRoutesFollowLiveBindings(t *testing.T) {
	t.Setenv("STATE_DIRECTORY", t.TempDir()) // as systemd does
	_, r := startTwoArmed(t, "")
	awaitExactly := func(want ...string) {
		netlab.Wait(t, "the routes "+strings.Join(want, " "), func() bool { return slices.Equal(r.routes(), want) })
	}
	r.brctl("bind", "203.0.113.8", "2001:db8:b400::8")
	r.brctl("bind", "--br-address", "2001:db8:ffff::2", "203.0.113.9", "2001:db8:b400::9")
	awaitExactly("192.0.2.0/24", "203.0.113.8/31", brAddress, "2001:db8:ffff::2")
	r.brctl("unbind", "203.0.113.9")
	awaitExactly("192.0.2.0/24", "203.0.113.8", brAddress)
}
