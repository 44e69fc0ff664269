package samplingtest

import (
	"bytes"
	"net"
	"time"

	"github.com/netsampler/goflow2/v2/decoders/sflow"
	"github.com/stretchr/testify/require"

	"mapbr/test/netlab"
)

// A Collector reads sFlow with goflow2's decoder, and keeps all that it has read.
type Collector struct {
	Conn net.PacketConn

	Datagrams []sflow.Packet
	Largest   int // of the datagrams, in bytes
	Flows     []Flow
	Counters  []Counters
}

// A Flow is a flow sample with its one record.
type Flow struct {
	sflow.FlowSample
	sflow.SampledHeader
}

// Frame returns the sampled header without its padding.
func (f *Flow) Frame() []byte { return f.HeaderData[:f.OriginalLength] }

// Counters are a counter sample with its one record.
type Counters struct {
	sflow.SampleHeader
	sflow.IfCounters
}

// Until reads datagrams until done reports true.
func (c *Collector) Until(t require.TestingT, done func() bool) {
	require.NoError(t, c.Conn.SetReadDeadline(time.Now().Add(netlab.Patience)))
	for !done() {
		data := make([]byte, 2048)
		n, _, err := c.Conn.ReadFrom(data)
		require.NoError(t, err)
		var datagram sflow.Packet
		require.NoError(t, sflow.DecodeMessageVersion(bytes.NewBuffer(data[:n]), &datagram))
		c.Datagrams, c.Largest = append(c.Datagrams, datagram), max(c.Largest, n)
		for _, sample := range datagram.Samples {
			switch s := sample.(type) {
			case sflow.FlowSample:
				require.Len(t, s.Records, 1)
				header, ok := s.Records[0].Data.(sflow.SampledHeader)
				require.True(t, ok)
				c.Flows = append(c.Flows, Flow{s, header})
			case sflow.CounterSample:
				require.Len(t, s.Records, 1)
				counters, ok := s.Records[0].Data.(sflow.IfCounters)
				require.True(t, ok)
				c.Counters = append(c.Counters, Counters{s.Header, counters})
			default:
				require.Fail(t, "an unexpected sample", "%T", sample)
			}
		}
	}
}

// AwaitFlows reads until there are n flow samples.
func (c *Collector) AwaitFlows(t require.TestingT, n int) {
	c.Until(t, func() bool { return len(c.Flows) >= n })
}
