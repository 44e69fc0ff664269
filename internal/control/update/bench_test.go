package update

import (
	"fmt"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func cpuTime(b *testing.B) time.Duration {
	var usage syscall.Rusage
	require.NoError(b, syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

// BenchmarkALiveChangeAmongAMillion has one client, so each change waits for the disk by itself.
func BenchmarkALiveChangeAmongAMillion(b *testing.B) {
	const million, perAddress = 1_000_000, 64
	address := func(n int) string { return fmt.Sprintf("100.64.%d.%d", n/perAddress>>8, n/perAddress&0xff) }
	var file strings.Builder
	file.WriteString("ipv4,psid,psid_length,ipv6\n")
	for n := range million {
		fmt.Fprintf(&file, "%s,%d,6,2001:db8:%x:%x::1\n", address(n), n%perAddress, n>>16, n&0xffff)
	}
	r := newRig(b, "")
	r.write("bindings.csv", file.String())
	r.mustReload()

	start := cpuTime(b)
	for i := 0; b.Loop(); i++ {
		n := i * 7919 % million
		changed := BindingEntry{IPv4: address(n), PSID: new(n % perAddress), PSIDLength: new(6), IPv6: fmt.Sprintf("2001:db8:b4::%x:%x", 1+i>>16, i&0xffff)}
		_, err := r.request(BindingsRequest{Add: []BindingEntry{changed}, Replace: true})
		require.NoError(b, err)
	}
	b.ReportMetric(float64(cpuTime(b)-start)/float64(b.N), "cpu-ns/op")
}
