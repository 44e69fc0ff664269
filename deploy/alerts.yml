# Prometheus alert rules for mapbr. MapbrDown expects the scrape job to be named mapbr.
groups:
  - name: mapbr
    rules:
      - alert: MapbrDown
        expr: up{job="mapbr"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer"
          description: See `systemctl status mapbr`.

      - alert: MapbrRestarting
        expr: changes(mapbr_start_time_seconds[15m]) > 2
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} keeps restarting"
          description: See `journalctl -u mapbr`.

      - alert: MapbrWorkerStuck
        expr: mapbr_worker_polling == 0
        labels: {severity: critical}
        annotations:
          summary: Worker {{ $labels.worker }} of {{ $labels.instance }} has stopped polling
          description: The traffic of its queues is lost until the relay restarts.

      - alert: MapbrRoutesWithdrawn
        # A relay that has never announced routes is not meant to.
        expr: mapbr_routes_announced == 0 and mapbr_drained == 0 and max_over_time(mapbr_routes_announced[1w]) == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has withdrawn its routes without being drained"
          description: "`brctl status` gives the reason."

      - alert: MapbrLinkDown
        expr: mapbr_port_link_up == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: Port {{ $labels.port }} of {{ $labels.instance }} has no link
          description: Check the cable and the far end.

      - alert: MapbrGatewayUnresolved
        expr: mapbr_gateway_resolved == 0 and ignoring(side) mapbr_port_link_up == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: The {{ $labels.side }} gateway on port {{ $labels.port }} of {{ $labels.instance }} does not answer
          description: Compare the side's gateway and vlan with the router.

      - alert: MapbrLosingFrames
        expr: |
          sum without(reason) (rate(mapbr_port_lost_frames_total[5m]))
            > 0.001 * sum without(direction) (rate(mapbr_port_packets_total[5m]))
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Port {{ $labels.port }} of {{ $labels.instance }} loses over 0.1% of its frames
          description: "`brctl stats` shows whether a queue overflows or the link is damaged."

      - alert: MapbrWorkerBusy
        expr: rate(mapbr_worker_busy_seconds_total[5m]) > 0.9
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Worker {{ $labels.worker }} of {{ $labels.instance }} is busy over 90% of the time
          description: Add CPUs or relays, unless one flow is the cause.

      - alert: MapbrWorkerStalls
        expr: min_over_time(mapbr_worker_recent_gap_seconds[10m]) > 0.001
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Worker {{ $labels.worker }} of {{ $labels.instance }} keeps pausing for over 1 ms
          description: Something else runs on its CPU. See `mapbr doctor`.

      - alert: MapbrReassemblyFull
        expr: rate(mapbr_verdicts_total{verdict=~"drop_fragment_evicted|drop_fragment_ring_full"}[5m]) > 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} discards fragments for want of room ({{ $labels.verdict }})"
          description: A fragment flood, or [reassembly] needs more memory or cpus.

      - alert: MapbrSubscribersMisconfigured
        expr: rate(mapbr_verdicts_total{verdict=~"drop_wrong_interface_id|drop_wrong_br_address"}[5m]) > 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: CEs disagree with {{ $labels.instance }} ({{ $labels.verdict }})
          description: "`brctl capture` shows who they are."

      - alert: MapbrReloadRefused
        expr: mapbr_config_last_reload_successful == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} refused its configuration file"
          description: The old configuration is in force, and a restart may fail. `brctl status` gives the reason.

      - alert: MapbrConfigDiffers
        # The relays of one job are taken for one anycast group. One that is taking live bindings is
        # left out, because it is not scraped at the same instant as the others.
        expr: count by (job) (count_values by (job) ("hash", mapbr_config_hash and changes(mapbr_config_hash[5m]) == 0)) > 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Anycast relays have different domains or bindings
          description: What a subscriber gets depends on the relay. Compare `brctl status` and `brctl history` on each.

      - alert: MapbrFileNotInForce
        # After a fallback, MapbrReloadRefused says so.
        expr: mapbr_config_file_differs == 1 and mapbr_config_last_reload_successful == 1
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} was rolled back, and its files have not been reloaded since"
          description: The next restart puts the files on disk in force again. Mend them, and reload.

      - alert: MapbrStoreFailing
        expr: mapbr_store_failing == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot record changes, and refuses them"
          description: Its disk is full, or its history is damaged. `brctl status` gives the cause.

      - alert: MapbrDropsRising
        # Scans of unowned ports are normal, so the share is compared with the relay's own past.
        expr: |
          sum without(verdict) (rate(mapbr_verdicts_total{verdict=~"drop_.*"}[5m])) > 10
            > 0.01 * rate(mapbr_received_frames_total[5m])
          unless
          sum without(verdict) (rate(mapbr_verdicts_total{verdict=~"drop_.*"}[5m])) / rate(mapbr_received_frames_total[5m])
            <= 2 * sum without(verdict) (rate(mapbr_verdicts_total{verdict=~"drop_.*"}[6h] offset 30m))
              / rate(mapbr_received_frames_total[6h] offset 30m)
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} drops over 1% of its frames, and over twice its usual share"
          description: "`brctl top` shows the verdicts, `brctl talkers --drops` the subscribers, and `brctl capture --drops` the packets."

      - alert: MapbrSubscribersFell
        expr: |
          sum without(domain) (mapbr_domain_subscribers)
            < 0.95 * max_over_time(sum without(domain) (mapbr_domain_subscribers)[1h:1m])
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} serves over 5% fewer subscribers than within the last hour"
          description: A rule or binding file may have been cut short. The log lists what the reload removed.

      - alert: MapbrLongDrain
        expr: mapbr_drained == 1
        for: 2h
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has been drained for two hours"
          description: The other relays have no spare meanwhile. `brctl resume` ends the drain.

      - alert: MapbrFragmentsTimeOut
        expr: |
          rate(mapbr_verdicts_total{verdict="drop_fragment_timeout"}[5m]) > 1
            > ignoring(verdict) 0.05 * rate(mapbr_verdicts_total{verdict="reassembled"}[5m])
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Over 5% of the fragments at {{ $labels.instance }} wait in vain for the rest of their datagram
          description: A router may spread one datagram over several relays. Have it hash on addresses alone.

      - alert: MapbrICMPLimited
        expr: rate(mapbr_icmp_errors_total{result="rate_limited"}[5m]) > 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} holds back ICMP errors"
          description: "`brctl capture --drops` shows the senders. If they are many, raise [icmp] rate."

      - alert: MapbrLogLinesDropped
        expr: increase(mapbr_log_dropped_lines_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has dropped log lines"
          description: Nothing reads its standard error. See `systemctl status systemd-journald`.

      - alert: MapbrRepairedItsHost
        expr: increase(mapbr_repairs_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} had to restore something on its host ({{ $labels.kind }})"
          description: A person or another program has changed it. The log says what.

      - alert: MapbrSFlowUndelivered
        expr: rate(mapbr_sflow_send_errors_total[5m]) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: sFlow from {{ $labels.instance }} does not reach a collector
          description: That collector is blind to this relay's traffic. `brctl status` names it, and gives the cause.

      - alert: MapbrSFlowLosingSamples
        expr: |
          rate(mapbr_sflow_samples_total{result="lost"}[5m])
            > ignoring(result) 0.01 * rate(mapbr_sflow_samples_total{result="taken"}[5m])
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} loses over 1% of its sFlow samples"
          description: Collectors see less traffic than there is. Give [sflow] rate a larger number.
