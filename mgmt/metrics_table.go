package mgmt

import "github.com/prometheus/client_golang/prometheus"

type metric struct {
	desc *prometheus.Desc
	kind prometheus.ValueType
}

func counter(name, help string, labels ...string) metric {
	return metric{prometheus.NewDesc(name, help, labels, nil), prometheus.CounterValue}
}

func gauge(name, help string, labels ...string) metric {
	return metric{prometheus.NewDesc(name, help, labels, nil), prometheus.GaugeValue}
}

var (
	buildInfo  = gauge("mapbr_build_info", "Always 1.", "version")
	goroutines = gauge("mapbr_goroutines", "Goroutines of the control plane.")
	startTime  = gauge("mapbr_start_time_seconds", "When the relay started, in Unix time.")

	receivedFrames = counter("mapbr_received_frames_total", "Frames that workers received.")
	sentFrames     = counter("mapbr_sent_frames_total", "Frames sent.")
	verdicts       = counter("mapbr_verdicts_total", "Received frames, by what became of them.", "verdict")
	icmpErrors     = counter("mapbr_icmp_errors_total", "ICMP errors sent, and held back by the rate limit.", "result")
	zeroChecksums  = counter("mapbr_zero_checksums_total", "UDP datagrams without a checksum that MAP-T gave one, or forwarded without.", "result")

	portPackets     = counter("mapbr_port_packets_total", "Frames received and sent.", "port", "direction")
	portBytes       = counter("mapbr_port_bytes_total", "Bytes received and sent.", "port", "direction")
	portLost        = counter("mapbr_port_lost_frames_total", "Frames that the device lost or refused.", "port", "reason")
	driverErrors    = counter("mapbr_port_driver_errors_total", "The driver's own counters of drops and errors.", "port", "counter")
	portResets      = counter("mapbr_port_resets_total", "How often the port has come back after a reset of its device.", "port")
	queuePackets    = counter("mapbr_port_queue_packets_total", "Frames taken from a receive queue of the device.", "port", "queue")
	linkUp          = gauge("mapbr_port_link_up", "1 if the link is up.", "port")
	gatewayResolved = gauge("mapbr_gateway_resolved", "1 if the gateway's MAC address is known, and it has not fallen silent.", "port", "side")

	workerPackets    = counter("mapbr_worker_packets_total", "Frames that the worker received.", "worker")
	workerPolls      = counter("mapbr_worker_polls_total", "Polls that found work, and that found none.", "worker", "result")
	workerBusy       = counter("mapbr_worker_busy_seconds_total", "Time in polls that found work; its rate is the load.", "worker")
	workerRecentGap  = gauge("mapbr_worker_recent_gap_seconds", "The longest recent time between two polls.", "worker")
	workerLongestGap = gauge("mapbr_worker_longest_gap_seconds", "The longest time ever between two polls.", "worker")
	workerPolling    = gauge("mapbr_worker_polling", "1 while the worker makes progress.", "worker")

	domainPackets     = counter("mapbr_domain_packets_total", "Packets forwarded for subscribers.", "domain", "direction")
	domainBytes       = counter("mapbr_domain_bytes_total", "Bytes forwarded for subscribers.", "domain", "direction")
	domainSubscribers = gauge("mapbr_domain_subscribers", "Subscribers that the configuration provides for.", "domain")

	filterPackets = counter("mapbr_filter_packets_total", "Packets that a filter matched, and passed or dropped.", "filter", "result")
	filterBytes   = counter("mapbr_filter_bytes_total", "Bytes that a filter matched, and passed or dropped.", "filter", "result")

	sflowSamples    = counter("mapbr_sflow_samples_total", "sFlow samples of frames, and those lost because the agent was behind.", "result")
	sflowDatagrams  = counter("mapbr_sflow_datagrams_total", "sFlow datagrams sent, to all collectors together.")
	sflowSendErrors = counter("mapbr_sflow_send_errors_total", "sFlow datagrams that could not be sent, or that drew an ICMP error.")

	mbufsInUse          = gauge("mapbr_mbufs_in_use", "Packet buffers in use, those in receive queues included.")
	mbufsLimit          = gauge("mapbr_mbufs_limit", "Packet buffers in all.")
	reassemblyDatagrams = gauge("mapbr_reassembly_datagrams", "Datagrams that wait for more fragments.")
	reassemblyBytes     = gauge("mapbr_reassembly_bytes", "Reassembly memory in use.")
	reassemblyLimit     = gauge("mapbr_reassembly_limit_bytes", "Reassembly memory in all.")

	reloads              = counter("mapbr_reloads_total", "Reloads applied and refused, without dry runs.", "result")
	lastReloadSuccessful = gauge("mapbr_config_last_reload_successful", "0 if the latest reload was refused.")
	configLoaded         = gauge("mapbr_config_loaded_timestamp_seconds", "When the running configuration was loaded, in Unix time.")
	configHash           = gauge("mapbr_config_hash", "The first 48 bits of the hash of the domains and bindings.")
	configRevision       = gauge("mapbr_config_revision", "The revision in force, or 0 without a history.")
	liveChanges          = gauge("mapbr_config_live_changes", "Bindings that differ from the files.")
	fileDiffers          = gauge("mapbr_config_file_differs", "1 while a rollback or a fallback has set the file aside.")
	storeFailing         = gauge("mapbr_store_failing", "1 while changes cannot be recorded in the state directory.")
	routesAnnounced      = gauge("mapbr_routes_announced", "1 while the relay's routes are there to be announced.")
	drained              = gauge("mapbr_drained", "1 between a drain and a resume.")

	droppedLogLines = counter("mapbr_log_dropped_lines_total", "Log lines that were lost because standard error did not take them.")
	repairs         = counter("mapbr_repairs_total", "How often the relay has restored something on its host.", "kind")
)
