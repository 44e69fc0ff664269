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
