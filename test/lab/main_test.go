package lab_test

import (
	"flag"
	"testing"
)

// TestMain runs more tests at once than there may be CPUs, because they mostly wait for the
// timers of DHCPv6 and Neighbor Discovery.
func TestMain(m *testing.M) {
	if err := flag.Set("test.parallel", "6"); err != nil {
		panic(err)
	}
	m.Run()
}
