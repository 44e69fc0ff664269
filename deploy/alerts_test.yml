# For `promtool test rules`: the alerts that combine several metrics.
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
