# For `promtool test rules`: each alert fires for one relay, and stays quiet for one that comes close.
rule_files: [alerts.yml]
tests:
  - interval: 1m
    input_series:
      - {series: 'mapbr_routes_announced{instance="failed"}', values: 1 0x20}
      - {series: 'mapbr_drained{instance="failed"}', values: 0x21}
      - {series: 'mapbr_routes_announced{instance="drained"}', values: 1 0x20}
      - {series: 'mapbr_drained{instance="drained"}', values: 0 1x20}
      - {series: 'mapbr_routes_announced{instance="static"}', values: 0x21}
      - {series: 'mapbr_drained{instance="static"}', values: 0x21}

      - {series: 'mapbr_port_link_up{port="cut"}', values: 0x21}
      - {series: 'mapbr_gateway_resolved{port="cut",side="ipv4"}', values: 0x21}
      - {series: 'mapbr_port_link_up{port="lonely"}', values: 1x21}
      - {series: 'mapbr_gateway_resolved{port="lonely",side="ipv4"}', values: 1x21}
      - {series: 'mapbr_gateway_resolved{port="lonely",side="ipv6"}', values: 0x21}

      - {series: 'mapbr_port_packets_total{port="lossy",direction="received"}', values: 0+10000x21}
      - {series: 'mapbr_port_lost_frames_total{port="lossy",reason="missed"}', values: 0+11x21}
      - {series: 'mapbr_port_packets_total{port="fine",direction="received"}', values: 0+10000x21}
      - {series: 'mapbr_port_lost_frames_total{port="fine",reason="missed"}', values: 0+9x21}
    promql_expr_test:
      - expr: count by (alertname, instance, port, side) (ALERTS{alertstate="firing"})
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="MapbrRoutesWithdrawn",instance="failed"}', value: 1}
          - {labels: '{alertname="MapbrLinkDown",port="cut"}', value: 1}
          - {labels: '{alertname="MapbrGatewayUnresolved",port="lonely",side="ipv6"}', value: 1}
          - {labels: '{alertname="MapbrLosingFrames",port="lossy"}', value: 1}

  - interval: 1m
    input_series:
      - {series: 'mapbr_config_hash{job="split",instance="a"}', values: 7x21}
      - {series: 'mapbr_config_hash{job="split",instance="b"}', values: 7 8x20}
      - {series: 'mapbr_config_hash{job="equal",instance="c"}', values: 7x5 9x15}
      - {series: 'mapbr_config_hash{job="equal",instance="d"}', values: 7x7 9x13}
      - {series: 'mapbr_config_hash{job="busy",instance="e"}', values: 100+2x21}
      - {series: 'mapbr_config_hash{job="busy",instance="f"}', values: 101+2x21}
    promql_expr_test:
      - expr: count by (alertname, job) (ALERTS)
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="MapbrConfigDiffers",job="split"}', value: 1}

  - name: the process
    interval: 1m
    input_series:
      - {series: 'up{instance="down",job="mapbr"}', values: 0x21}
      - {series: 'up{instance="fine",job="mapbr"}', values: 1x21}
      - {series: 'up{instance="other",job="node"}', values: 0x21}
      - {series: 'mapbr_start_time_seconds{instance="restarting"}', values: 0+60x21}
      - {series: 'mapbr_start_time_seconds{instance="fine"}', values: 1x10 600x10}
      - {series: 'mapbr_config_last_reload_successful{instance="refusing"}', values: 0x21}
      - {series: 'mapbr_config_last_reload_successful{instance="fine"}', values: 1x17 0x3}
      - {series: 'mapbr_log_dropped_lines_total{instance="unread"}', values: 0x15 1x5}
      - {series: 'mapbr_log_dropped_lines_total{instance="fine"}', values: 0 9x20}
      - {series: 'mapbr_repairs_total{instance="disturbed",kind="socket"}', values: 0x15 1x5}
      - {series: 'mapbr_repairs_total{instance="fine",kind="socket"}', values: 0 9x20}
    promql_expr_test:
      - expr: count by (alertname, instance) (ALERTS{alertstate="firing"})
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="MapbrDown",instance="down"}', value: 1}
          - {labels: '{alertname="MapbrRestarting",instance="restarting"}', value: 1}
          - {labels: '{alertname="MapbrReloadRefused",instance="refusing"}', value: 1}
          - {labels: '{alertname="MapbrLogLinesDropped",instance="unread"}', value: 1}
          - {labels: '{alertname="MapbrRepairedItsHost",instance="disturbed"}', value: 1}

  - name: workers
    interval: 1m
    input_series:
      - {series: 'mapbr_worker_polling{instance="stuck"}', values: 1x19 0x2}
      - {series: 'mapbr_worker_polling{instance="fine"}', values: 1x21}
      - {series: 'mapbr_worker_busy_seconds_total{instance="busy"}', values: 0+57x21}
      - {series: 'mapbr_worker_busy_seconds_total{instance="fine"}', values: 0+51x21}
      - {series: 'mapbr_worker_recent_gap_seconds{instance="stalling"}', values: 0.002x21}
      - {series: 'mapbr_worker_recent_gap_seconds{instance="fine"}', values: 0.002x14 0 0.002x5}
    promql_expr_test:
      - expr: count by (alertname, instance) (ALERTS{alertstate="firing"})
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="MapbrWorkerStuck",instance="stuck"}', value: 1}
          - {labels: '{alertname="MapbrWorkerBusy",instance="busy"}', value: 1}
          - {labels: '{alertname="MapbrWorkerStalls",instance="stalling"}', value: 1}

  - name: packets
    interval: 1m
    input_series:
      - {series: 'mapbr_verdicts_total{instance="full",verdict="drop_fragment_evicted"}', values: 0+120x21}
      - {series: 'mapbr_verdicts_total{instance="fine",verdict="drop_fragment_evicted"}', values: 0+30x21}
      - {series: 'mapbr_verdicts_total{instance="misled",verdict="drop_wrong_br_address"}', values: 0+120x21}
      - {series: 'mapbr_verdicts_total{instance="fine",verdict="drop_wrong_br_address"}', values: 0+30x21}

      - {series: 'mapbr_verdicts_total{instance="split",verdict="drop_fragment_timeout"}', values: 0+600x21}
      - {series: 'mapbr_verdicts_total{instance="split",verdict="reassembled"}', values: 0+6000x21}
      - {series: 'mapbr_verdicts_total{instance="fine",verdict="drop_fragment_timeout"}', values: 0+600x21}
      - {series: 'mapbr_verdicts_total{instance="fine",verdict="reassembled"}', values: 0+60000x21}
      - {series: 'mapbr_verdicts_total{instance="quiet",verdict="drop_fragment_timeout"}', values: 0+30x21}
      - {series: 'mapbr_verdicts_total{instance="quiet",verdict="reassembled"}', values: 0x21}

      - {series: 'mapbr_icmp_errors_total{instance="limited",result="rate_limited"}', values: 0+120x21}
      - {series: 'mapbr_icmp_errors_total{instance="fine",result="rate_limited"}', values: 0+30x21}
      - {series: 'mapbr_icmp_errors_total{instance="fine",result="sent"}', values: 0+60000x21}
    promql_expr_test:
      - expr: count by (alertname, instance) (ALERTS{alertstate="firing"})
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="MapbrReassemblyFull",instance="full"}', value: 1}
          - {labels: '{alertname="MapbrSubscribersMisconfigured",instance="misled"}', value: 1}
          - {labels: '{alertname="MapbrFragmentsTimeOut",instance="split"}', value: 1}
          - {labels: '{alertname="MapbrICMPLimited",instance="limited"}', value: 1}

  - name: the share of drops
    interval: 1m
    input_series:
      - {series: 'mapbr_received_frames_total{instance="rising"}', values: 0+1000000x140}
      - {series: 'mapbr_verdicts_total{instance="rising",verdict="drop_unowned_port"}', values: 0+20000x140}
      - {series: 'mapbr_verdicts_total{instance="rising",verdict="drop_spoofed_port"}', values: 0x120 30000+30000x19}
      - {series: 'mapbr_received_frames_total{instance="steady"}', values: 0+1000000x140}
      - {series: 'mapbr_verdicts_total{instance="steady",verdict="drop_unowned_port"}', values: 0+50000x140}
      - {series: 'mapbr_received_frames_total{instance="small"}', values: 0+1000000x140}
      - {series: 'mapbr_verdicts_total{instance="small",verdict="drop_spoofed_port"}', values: 0x120 5000+5000x19}
      - {series: 'mapbr_received_frames_total{instance="idle"}', values: 0+100x140}
      - {series: 'mapbr_verdicts_total{instance="idle",verdict="drop_spoofed_port"}', values: 0x120 50+50x19}
      - {series: 'mapbr_received_frames_total{instance="new"}', values: _x120 0+1000000x20}
      - {series: 'mapbr_verdicts_total{instance="new",verdict="drop_no_rule"}', values: _x120 0+500000x20}
    promql_expr_test:
      - expr: count by (alertname, instance) (ALERTS{alertstate="firing"})
        eval_time: 140m
        exp_samples:
          - {labels: '{alertname="MapbrDropsRising",instance="rising"}', value: 1}
          - {labels: '{alertname="MapbrDropsRising",instance="new"}', value: 1}

  - name: operators
    interval: 1m
    input_series:
      - {series: 'mapbr_domain_subscribers{instance="cut",domain="a"}', values: 1000x120 900x10}
      - {series: 'mapbr_domain_subscribers{instance="removed",domain="a"}', values: 1000x130}
      - {series: 'mapbr_domain_subscribers{instance="removed",domain="b"}', values: 1000x120 stale}
      - {series: 'mapbr_domain_subscribers{instance="moved",domain="a"}', values: 1000x120 500x10}
      - {series: 'mapbr_domain_subscribers{instance="moved",domain="b"}', values: 1000x120 1460x10}
      - {series: 'mapbr_domain_subscribers{instance="long ago",domain="a"}', values: 1000x10 500x120}

      - {series: 'mapbr_drained{instance="forgotten"}', values: 1x130}
      - {series: 'mapbr_drained{instance="serviced"}', values: 0x60 1x70}
    promql_expr_test:
      - expr: count by (alertname, instance) (ALERTS{alertstate="firing"})
        eval_time: 130m
        exp_samples:
          - {labels: '{alertname="MapbrSubscribersFell",instance="cut"}', value: 1}
          - {labels: '{alertname="MapbrSubscribersFell",instance="removed"}', value: 1}
          - {labels: '{alertname="MapbrLongDrain",instance="forgotten"}', value: 1}

  - name: the store
    interval: 1m
    input_series:
      - {series: 'mapbr_config_file_differs{instance="rolled back"}', values: 1x70}
      - {series: 'mapbr_config_last_reload_successful{instance="rolled back"}', values: 1x70}
      - {series: 'mapbr_config_file_differs{instance="fallen back"}', values: 1x70}
      - {series: 'mapbr_config_last_reload_successful{instance="fallen back"}', values: 0x70}
      - {series: 'mapbr_store_failing{instance="full"}', values: 0x60 1x10}
      - {series: 'mapbr_store_failing{instance="fine"}', values: 1x60 0x10}
    promql_expr_test:
      - expr: count by (alertname, instance) (ALERTS{alertstate="firing"})
        eval_time: 70m
        exp_samples:
          - {labels: '{alertname="MapbrFileNotInForce",instance="rolled back"}', value: 1}
          - {labels: '{alertname="MapbrReloadRefused",instance="fallen back"}', value: 1}
          - {labels: '{alertname="MapbrStoreFailing",instance="full"}', value: 1}

  - name: sFlow
    interval: 1m
    input_series:
      - {series: 'mapbr_sflow_send_errors_total{instance="unheard"}', values: 0+3x21}
      - {series: 'mapbr_sflow_send_errors_total{instance="heard again"}', values: 0x10 300+300x2 900x7}
      - {series: 'mapbr_sflow_samples_total{instance="behind",result="taken"}', values: 0+10000x21}
      - {series: 'mapbr_sflow_samples_total{instance="behind",result="lost"}', values: 0+110x21}
      - {series: 'mapbr_sflow_samples_total{instance="fine",result="taken"}', values: 0+10000x21}
      - {series: 'mapbr_sflow_samples_total{instance="fine",result="lost"}', values: 0+90x21}
      - {series: 'mapbr_sflow_samples_total{instance="off",result="taken"}', values: 0x21}
      - {series: 'mapbr_sflow_samples_total{instance="off",result="lost"}', values: 0x21}
    promql_expr_test:
      - expr: count by (alertname, instance) (ALERTS{alertstate="firing"})
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="MapbrSFlowUndelivered",instance="unheard"}', value: 1}
          - {labels: '{alertname="MapbrSFlowLosingSamples",instance="behind"}', value: 1}
