package main

import (
	"context"
	"errors"
	"fmt"
	"hash/crc32"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/rs/zerolog"

	"mapbr/bench/internal/forwarder"
	"mapbr/bench/internal/modelnic"
	"mapbr/bench/internal/report"
	"mapbr/bench/internal/scenario"
	"mapbr/config"
	"mapbr/internal/control/relay"
	"mapbr/internal/control/update"
	"mapbr/internal/tool/cli"
	"mapbr/internal/tool/workload"
	"mapbr/mgmt"
	"mapbr/packet"
)

// measure runs the whole relay in this process, and leaves it running: the model NIC keeps its mbufs.
func (o *options) measure(ctx context.Context, s scenario.Scenario) (report.Cost, error) {
	w, err := s.Build()
	if err != nil {
		return report.Cost{}, err
	}
	dir, err := os.MkdirTemp("", "mapbr-bench-")
	if err != nil {
		return report.Cost{}, err
	}
	defer os.RemoveAll(dir)
	extras, err := forwarder.NewExtras(w)
	if err != nil {
		return report.Cost{}, err
	}
	defer extras.Close()
	ctx, client, err := o.startRelay(ctx, dir, w, extras.Collector())
	if err != nil {
		return report.Cost{}, err
	}
	extras.Start(ctx, client)
	result, err := modelnic.Run(ctx, o.connect(w), w.Streams)
	if err != nil {
		return report.Cost{}, err
	}
	stats, err := client.Stats(ctx)
	if err != nil {
		return report.Cost{}, err
	}
	cost := report.NewCost(result.Relay, result.Bare)
	cost.Workload, cost.Title, cost.Workers, cost.Spreading = s.Name, s.Title, len(o.cpus), o.spreading
	return cost, errors.Join(check(w, result, &stats), extras.Check(&stats))
}

// device returns a device that receives nothing. The relay sees RSS in net_null, and one queue in net_pcap.
func (o *options) device(port int) string {
	if o.spreading == report.Software {
		return fmt.Sprintf("net_pcap%d,tx_pcap=%s", port, os.DevNull)
	}
	return fmt.Sprintf("net_null%d,no-rx=1", port)
}

// startRelay returns once the relay's links are up. The context that it returns ends if the relay does.
func (o *options) startRelay(ctx context.Context, dir string, w *workload.Workload, collector string) (context.Context, *mgmt.Client, error) {
	settings := forwarder.Settings{CPUs: o.cpus, Hugepages: forwarder.HasHugepages(), Device: o.device, Collector: collector}
	if err := settings.Write(dir, w); err != nil {
		return nil, nil, err
	}
	c, err := config.Load(filepath.Join(dir, forwarder.ConfigFile), config.Options{NeedPorts: true})
	if err != nil {
		return nil, nil, err
	}
	running, ended := context.WithCancelCause(ctx)
	go func() {
		ended(relay.Run(context.WithoutCancel(ctx), update.WithoutState(c), nil, cli.Logger(false).Level(zerolog.ErrorLevel)))
	}()
	client := mgmt.NewClient(filepath.Join(dir, forwarder.SocketFile))
	for !forwarder.LinksAreUp(running, client) {
		select {
		case <-running.Done():
			return nil, nil, context.Cause(running)
		case <-time.After(10 * time.Millisecond):
		}
	}
	return running, client, nil
}

// connect spreads the workload over the NIC's queues, and returns the NIC's settings.
func (o *options) connect(w *workload.Workload) modelnic.Settings {
	s := modelnic.Settings{Queues: len(o.cpus), Burst: o.burst, Cold: !o.warm, Handoffs: len(o.cpus) > 1, Duration: o.duration}
	for port := range w.Links {
		name, _, _ := strings.Cut(o.device(port), ",")
		s.Devices = append(s.Devices, name)
	}
	switch o.spreading {
	case report.RSS:
		w.Spread(s.Queues, addressHash)
	case report.Scatter:
		var turn uint32
		w.Spread(s.Queues, func([]byte) uint32 { turn++; return turn })
	default:
		s.Queues = 1
	}
	return s
}

func addressHash(frame []byte) uint32 {
	header, size, _ := packet.ParseEthernet(frame)
	if header.Type == packet.EtherIPv4 {
		return crc32.ChecksumIEEE(frame[size:][12:packet.IPv4Len])
	}
	return crc32.ChecksumIEEE(frame[size:][8:packet.IPv6Len])
}

// check verifies every byte of the samples, the verdict of every frame, and the number of frames sent.
func check(w *workload.Workload, r *modelnic.Result, stats *mgmt.Stats) error {
	expected := w.Relayed()
	for _, sample := range r.Samples {
		if err := expected.Check(sample.Port, sample.Frame); err != nil {
			return err
		}
	}
	// Software spreading loses frames while the other worker is held up. A few such rounds do not move the median.
	missed, taken := 0, 0
	for _, p := range stats.Ports {
		missed += int(p.Missed)
	}
	for _, span := range r.Taken {
		taken += span.Frames
	}
	if missed += int(stats.Verdicts["drop_tx_full"]); missed > taken/100 {
		return fmt.Errorf("software spreading lost %d of %d frames, because a worker was held up; measure on an idle machine", missed, taken)
	}
	slack := missed + 64 // The last round may end within a datagram.
	if err := w.CheckVerdicts(workload.Counted(stats.Verdicts, stats.Reassembly.Datagrams), r.Taken, slack); err != nil {
		return err
	}
	due := int(stats.ICMPErrors.Sent)
	for _, n := range expected.Due(r.Taken...) {
		due += n
	}
	if excess := int(stats.Sent) - due; max(excess, -excess) > slack {
		return fmt.Errorf("the relay sent %d frames, and %d were due", stats.Sent, due)
	}
	return nil
}
