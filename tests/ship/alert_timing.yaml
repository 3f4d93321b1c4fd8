# For `promtool test rules`. `1x9` is ten ones; zeros are `0+0x9`, as `0x9` is a number.
rule_files: [../../charts/fgaops/files/alerts.yaml]
tests:
  - name: FgaopsNoLeader
    interval: 1m
    input_series:
      - {series: 'fgaops_leader{job="fgaops", pod="a"}', values: 1x4 0+0x5 1x5}
      - {series: 'fgaops_leader{job="fgaops", pod="b"}', values: 0+0x20}
    promql_expr_test:
      - {eval_time: 6m, expr: &firing 'count by (alertname) (ALERTS{alertstate="firing"})'}
      - {eval_time: 7m, expr: *firing, exp_samples: [{labels: '{alertname="FgaopsNoLeader"}', value: 1}]}
      - {eval_time: 11m, expr: *firing}

  - name: FgaopsRevocationStuck
    interval: 1m
    input_series:
      - &leader {series: 'fgaops_leader{job="fgaops"}', values: 1x60}
      - {series: 'fgaops_resources_deleting{job="fgaops", kind="FGATuple"}', values: 1x12 0+0x9}
      - {series: 'fgaops_resources_deleting{job="fgaops", kind="FGAStore"}', values: 1x60}
    promql_expr_test:
      - {eval_time: 9m, expr: *firing}
      - {eval_time: 10m, expr: *firing, exp_samples: [{labels: '{alertname="FgaopsRevocationStuck"}', value: 1}]}
      - {eval_time: 13m, expr: *firing}

  - name: FgaopsResourcesNotReady
    interval: 1m
    input_series:
      - *leader
      - {series: 'fgaops_resources{job="fgaops", pod="a", kind="FGATuple", state="reconciling"}', values: 2x5 0+0x30}
      - {series: 'fgaops_resources{job="fgaops", pod="a", kind="FGATuple", state="stalled"}', values: 0+0x5 2x14 0+0x9}
      - {series: 'fgaops_resources{job="fgaops", pod="b", kind="FGATuple", state="stalled"}', values: 0+0x5 2x14 0+0x9}
      - {series: 'fgaops_resources{job="fgaops", pod="a", kind="FGAModel", state="suspended"}', values: 1x60}
    promql_expr_test:
      - {eval_time: 14m, expr: *firing}
      - {eval_time: 21m, expr: *firing}
    alert_rule_test:
      - eval_time: 15m
        alertname: FgaopsResourcesNotReady
        exp_alerts:
          - exp_labels: {severity: warning, kind: FGATuple}
            exp_annotations: {summary: 2 FGATuples are not Ready. Run fgaops status -A.}

  - name: FgaopsOpenFGAFailing
    interval: 1m
    input_series:
      - *leader
      - {series: 'fgaops_openfga_servers_failing{job="fgaops", pod="a"}', values: 1x20 0+0x9}
      - {series: 'fgaops_openfga_servers_failing{job="fgaops", pod="b"}', values: 0+0x30}
    promql_expr_test:
      - {eval_time: 9m, expr: *firing}
      - {eval_time: 10m, expr: *firing, exp_samples: [{labels: '{alertname="FgaopsOpenFGAFailing"}', value: 1}]}
      - {eval_time: 21m, expr: *firing}

  - name: FgaopsDriftRepaired
    interval: 1m
    input_series:
      - *leader
      - {series: 'fgaops_drift_repairs_total{job="fgaops"}', values: 0+0x4 1x30}
    promql_expr_test:
      - {eval_time: 4m, expr: *firing}
      - {eval_time: 5m, expr: *firing, exp_samples: [{labels: '{alertname="FgaopsDriftRepaired"}', value: 1}]}
      - {eval_time: 21m, expr: *firing}

  - name: FgaopsInternalErrors
    interval: 1m
    input_series:
      - *leader
      - {series: 'fgaops_internal_errors_total{job="fgaops"}', values: 0+0x4 1x30}
    promql_expr_test:
      - {eval_time: 4m, expr: *firing}
      - {eval_time: 5m, expr: *firing, exp_samples: [{labels: '{alertname="FgaopsInternalErrors"}', value: 1}]}
      - {eval_time: 21m, expr: *firing}

  - name: FgaopsMassRevocation
    interval: 1m
    input_series:
      - *leader
      - {series: 'fgaops_mass_revocations_total{job="fgaops"}', values: 0+0x4 1x30}
    promql_expr_test:
      - {eval_time: 4m, expr: *firing}
      - {eval_time: 5m, expr: *firing, exp_samples: [{labels: '{alertname="FgaopsMassRevocation"}', value: 1}]}
      - {eval_time: 21m, expr: *firing}

  - name: FgaopsRevocationsHeld
    interval: 1m
    input_series:
      - *leader
      - {series: 'fgaops_revocations_held{job="fgaops"}', values: 0+0x4 500x5 0+0x9}
    promql_expr_test:
      - {eval_time: 4m, expr: *firing}
      - {eval_time: 5m, expr: *firing, exp_samples: [{labels: '{alertname="FgaopsRevocationsHeld"}', value: 1}]}
      - {eval_time: 11m, expr: *firing}

  - name: FgaopsCutOff
    interval: 1m
    input_series:
      - *leader
      - {series: 'fgaops_kubernetes_cut_off{job="fgaops-gateway"}', values: 1x8 0+0x9}
    promql_expr_test:
      - {eval_time: 4m, expr: *firing}
      - {eval_time: 5m, expr: *firing, exp_samples: [{labels: '{alertname="FgaopsCutOff"}', value: 1}]}
      - {eval_time: 10m, expr: *firing}

  - name: FgaopsClockSkew
    interval: 1m
    input_series:
      - *leader
      - {series: 'fgaops_kubernetes_clock_skew_seconds{job="fgaops"}', values: -90+0x8 -5+0x9}
    promql_expr_test:
      - {eval_time: 4m, expr: *firing}
      - {eval_time: 5m, expr: *firing, exp_samples: [{labels: '{alertname="FgaopsClockSkew"}', value: 1}]}
      - {eval_time: 10m, expr: *firing}

  - name: FgaopsGatewayErrors
    interval: 1m
    input_series:
      - *leader
      - {series: 'fgaops_gateway_requests_total{job="fgaops-gateway"}', values: 0+100x60}
      - {series: 'fgaops_gateway_errors_total{job="fgaops-gateway"}', values: 0+4x10 90+50x9 540+0x20}
    promql_expr_test:
      - {eval_time: 15m, expr: *firing}
      - {eval_time: 16m, expr: *firing, exp_samples: [{labels: '{alertname="FgaopsGatewayErrors"}', value: 1}]}
      - {eval_time: 26m, expr: *firing}

  - name: FgaopsGatewayFailingOpen
    interval: 1m
    input_series:
      - *leader
      - {series: 'fgaops_gateway_failed_open_total{job="fgaops-gateway"}', values: 0+0x4 1+0x20}
    promql_expr_test:
      - {eval_time: 4m, expr: *firing}
      - {eval_time: 5m, expr: *firing, exp_samples: [{labels: '{alertname="FgaopsGatewayFailingOpen"}', value: 1}]}
      - {eval_time: 11m, expr: *firing}
