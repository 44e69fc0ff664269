package nat

import (
	"os"
	"strconv"
	"strings"

	"mapbr/internal/ce/undo"
)

// tcpTimeouts holds conntrack's timeouts in seconds, by the state of a connection.
type tcpTimeouts map[string]int

// LeastTCPTimeouts are the minimums of RFC 5382 REQ-5, in seconds, by conntrack's name of the state.
var LeastTCPTimeouts = map[string]int{
	"syn_sent": 240, "syn_recv": 240, "established": 7440, "fin_wait": 240, "close_wait": 240, "last_ack": 240,
}

// linuxEstablished is the only one of Linux's defaults that exceeds its minimum.
const linuxEstablished = 5 * 24 * 60 * 60

// hostTimeouts returns the host's timeouts, raised to the minimums. The table copies them,
// because a connection with a timeout policy no longer follows the sysctls.
func hostTimeouts() tcpTimeouts {
	timeouts := tcpTimeouts{}
	for state, least := range LeastTCPTimeouts {
		text, err := os.ReadFile(undo.SysctlRoot + "netfilter/nf_conntrack_tcp_timeout_" + state)
		seconds, _ := strconv.Atoi(strings.TrimSpace(string(text)))
		if err != nil && state == "established" { // the files are missing until a table has loaded conntrack
			seconds = linuxEstablished
		}
		timeouts[state] = max(seconds, least)
	}
	return timeouts
}
