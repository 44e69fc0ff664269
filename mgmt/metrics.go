package mgmt

import (
	"net/http"
	"runtime"
	"strconv"
	"sync"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	dto "github.com/prometheus/client_model/go"

	"mapbr/dataplane"
	"mapbr/internal/tool/logging"
)

// The first maxDomainSeries domains have their own series, and the rest are summed
// under an empty name. There are no series for rules or subscribers.
const maxDomainSeries = 100

// maxFilterSeries is the same for filters.
const maxFilterSeries = 1000

// metricsHandler leaves out Go's own collector, which knows nothing of the workers.
func (s *Server) metricsHandler() http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collector{s}, collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	// Scrapes take turns to read the counters. A client that does not read its page holds no turn.
	var turn sync.Mutex
	gather := prometheus.GathererFunc(func() ([]*dto.MetricFamily, error) {
		turn.Lock()
		defer turn.Unlock()
		return registry.Gather()
	})
	return promhttp.HandlerFor(gather, promhttp.HandlerOpts{DisableCompression: true}) // a compressor is far larger than the page
}

// A collector reads the relay's counters on each scrape. Describe sends nothing, which
// makes it an unchecked collector and saves the registry a check of each sample.
type collector struct{ server *Server }

func (collector) Describe(chan<- *prometheus.Desc) {}

func (c collector) Collect(out chan<- prometheus.Metric) {
	s, status, stats := scrape(out), c.server.status(), c.server.relay.Totals()
	s.add(buildInfo, 1, status.Version)
	s.add(startTime, float64(c.server.started.Unix()))
	s.traffic(&stats)
	s.ports(stats.Ports, status.Ports)
	for _, q := range stats.Queues {
		s.count(queuePackets, q.Received, q.Port, strconv.Itoa(q.Queue))
	}
	for _, d := range stats.DriverCounters {
		s.count(driverErrors, d.Value, d.Port, d.Name)
	}
	s.workers(stats.Workers, status.Workers)
	s.domains(stats.Domains, status.Config.Domains)
	s.filters(stats.Filters)

	s.count(reloads, status.Config.Reloads, "applied")
	s.count(reloads, status.Config.RefusedReloads, "refused")
	s.flag(lastReloadSuccessful, status.Config.LastError == "")
	s.add(configLoaded, float64(status.Config.LoadedAt.Unix()))
	s.count(configHash, hashValue(status.Config.Hash))
	s.count(configRevision, status.Config.Revision)
	s.add(liveChanges, float64(status.Config.LiveChanges))
	s.flag(fileDiffers, status.Config.FileDiffers)
	s.flag(storeFailing, status.Config.StoreError != "")
	s.flag(routesAnnounced, status.Routes.Announced)
	s.flag(drained, status.Routes.Drained)
	s.count(droppedLogLines, logging.Dropped())
	s.add(goroutines, float64(runtime.NumGoroutine()))
	for kind, count := range status.Repairs {
		s.count(repairs, count, kind)
	}
}

// hashValue returns the first 48 bits of a hash, which a sample holds exactly. As a label, the hash
// would begin a new series with each live binding.
func hashValue(hash string) uint64 {
	n, _ := strconv.ParseUint(hash[:12], 16, 64) // a hash is hexadecimal
	return n
}

type scrape chan<- prometheus.Metric

func (s scrape) add(m metric, value float64, labels ...string) {
	sample, err := prometheus.NewConstMetric(m.desc, m.kind, value, labels...)
	if err != nil {
		sample = prometheus.NewInvalidMetric(m.desc, err)
	}
	s <- sample
}

func (s scrape) count(m metric, n uint64, labels ...string) { s.add(m, float64(n), labels...) }

func (s scrape) flag(m metric, set bool, labels ...string) {
	var value float64
	if set {
		value = 1
	}
	s.add(m, value, labels...)
}

func (s scrape) amount(packets, bytes metric, c Count, labels ...string) {
	s.count(packets, c.Packets, labels...)
	s.count(bytes, c.Bytes, labels...)
}

func (s scrape) traffic(stats *Stats) {
	s.count(receivedFrames, stats.Received)
	s.count(sentFrames, stats.Sent)
	for _, v := range dataplane.Verdicts() { // zeros too, so that rate() sees a first drop
		s.count(verdicts, stats.Verdicts[v.String()], v.String())
	}
	s.count(icmpErrors, stats.ICMPErrors.Sent, "sent")
	s.count(icmpErrors, stats.ICMPErrors.RateLimited, "rate_limited")
	s.count(zeroChecksums, stats.ZeroChecksums.Computed, "computed")
	s.count(zeroChecksums, stats.ZeroChecksums.Forwarded, "forwarded")
	s.count(sflowSamples, stats.SFlow.Samples, "taken")
	s.count(sflowSamples, stats.SFlow.LostSamples, "lost")
	s.count(sflowDatagrams, stats.SFlow.Datagrams)
	s.count(sflowSendErrors, stats.SFlow.SendErrors)
	s.add(mbufsInUse, float64(stats.Mbufs.InUse))
	s.add(mbufsLimit, float64(stats.Mbufs.Total))
	s.add(reassemblyDatagrams, float64(stats.Reassembly.Datagrams))
	s.add(reassemblyBytes, float64(stats.Reassembly.Bytes))
	s.add(reassemblyLimit, float64(stats.Reassembly.LimitBytes))
}

func (s scrape) ports(stats []PortStats, states []PortStatus) {
	for _, p := range stats {
		s.amount(portPackets, portBytes, p.Received, p.Name, "received")
		s.amount(portPackets, portBytes, p.Sent, p.Name, "sent")
		s.count(portLost, p.Missed, p.Name, "missed")
		s.count(portLost, p.Errors, p.Name, "errors")
		s.count(portLost, p.NoMbuf, p.Name, "no_mbuf")
		s.count(portLost, p.TransmitDrops, p.Name, "transmit_drops")
		s.count(portLost, p.TransmitErrors, p.Name, "transmit_errors")
		s.count(portResets, p.Resets, p.Name)
	}
	for _, p := range states {
		s.flag(linkUp, p.LinkUp, p.Name)
		if p.IPv4 != nil {
			s.flag(gatewayResolved, p.IPv4.GatewayMAC != "" && !p.IPv4.GatewaySilent, p.Name, "ipv4")
		}
		if p.IPv6 != nil {
			s.flag(gatewayResolved, p.IPv6.GatewayMAC != "" && !p.IPv6.GatewaySilent, p.Name, "ipv6")
		}
	}
}

func (s scrape) workers(stats []WorkerStats, states []WorkerStatus) {
	for _, w := range stats {
		id := strconv.Itoa(w.ID)
		s.count(workerPackets, w.Received.Packets, id)
		s.count(workerPolls, w.BusyPolls, id, "busy")
		s.count(workerPolls, w.EmptyPolls, id, "empty")
		s.add(workerBusy, w.BusySeconds, id)
		s.add(workerRecentGap, w.RecentGapSeconds, id)
		s.add(workerLongestGap, w.LongestGapSeconds, id)
	}
	for _, w := range states {
		s.flag(workerPolling, w.Polling, strconv.Itoa(w.ID))
	}
}

func (s scrape) domains(stats []DomainStats, sizes []DomainStatus) {
	traffic := func(name string, t Traffic) {
		s.amount(domainPackets, domainBytes, t.ToSubscribers, name, "to_subscribers")
		s.amount(domainPackets, domainBytes, t.FromSubscribers, name, "from_subscribers")
	}
	var rest Traffic
	for i, d := range stats {
		if i < maxDomainSeries {
			traffic(d.Name, d.Traffic)
			continue
		}
		rest.ToSubscribers.add(d.ToSubscribers)
		rest.FromSubscribers.add(d.FromSubscribers)
	}
	if len(stats) > maxDomainSeries {
		traffic("", rest)
	}

	var others uint64
	for i, d := range sizes {
		if i < maxDomainSeries {
			s.count(domainSubscribers, d.Subscribers, d.Name)
		} else {
			others += d.Subscribers
		}
	}
	if len(sizes) > maxDomainSeries {
		s.count(domainSubscribers, others, "")
	}
}

func (s scrape) filters(stats []FilterStats) {
	if len(stats) > maxFilterSeries {
		var rest FilterStats
		for _, f := range stats[maxFilterSeries:] {
			rest.add(f.Count)
			rest.Dropped.add(f.Dropped)
		}
		stats = append(stats[:maxFilterSeries:maxFilterSeries], rest)
	}
	for _, f := range stats {
		s.amount(filterPackets, filterBytes, Count{f.Packets - f.Dropped.Packets, f.Bytes - f.Dropped.Bytes}, f.Name, "passed")
		s.amount(filterPackets, filterBytes, f.Dropped, f.Name, "dropped")
	}
}

func (c *Count) add(more Count) {
	c.Packets += more.Packets
	c.Bytes += more.Bytes
}
