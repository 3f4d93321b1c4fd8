groups:
  - name: fgaops
    rules:
      - alert: FgaopsNoLeader
        expr: absent(fgaops_leader{job="fgaops"} == 1)
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: No fgaops replica leads, so nothing is granted or revoked.
      - alert: FgaopsRevocationStuck
        expr: min(fgaops_resources_deleting{job="fgaops", kind="FGATuple"}) > 0
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: Deleted FGATuples have not revoked their tuples. Run fgaops status -A.
      - alert: FgaopsResourcesNotReady
        expr: sum by (kind) (max by (kind, state) (fgaops_resources{job="fgaops", state=~"stalled|reconciling"})) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} {{ $labels.kind }}s are not Ready. Run fgaops status -A."
      - alert: FgaopsOpenFGAFailing
        expr: max(fgaops_openfga_servers_failing{job="fgaops"}) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: An OpenFGA server fails more than a tenth of the operator's requests. Run fgaops status -A.
      - alert: FgaopsDriftRepaired
        expr: sum(increase(fgaops_drift_repairs_total{job="fgaops"}[15m])) > 0
        labels: {severity: warning}
        annotations:
          summary: Something deletes or alters managed tuples. See the DriftRepaired Events.
      - alert: FgaopsMassRevocation
        expr: sum(increase(fgaops_mass_revocations_total{job="fgaops"}[15m])) > 0
        labels: {severity: warning}
        annotations:
          summary: A store has lost 100 or more tuples. See the MassRevocation Events.
      - alert: FgaopsRevocationsHeld
        expr: max(fgaops_revocations_held{job="fgaops"}) > 0
        labels: {severity: critical}
        annotations:
          summary: Revocations wait for approval or a revert. Run fgaops status -A.
      - alert: FgaopsInternalErrors
        expr: sum(increase(fgaops_internal_errors_total{job="fgaops"}[15m])) > 0
        labels: {severity: warning}
        annotations:
          summary: The operator met an unexpected error. Its log has the traceback.
      - alert: FgaopsCutOff
        expr: max(fgaops_kubernetes_cut_off{job=~"fgaops|fgaops-gateway"}) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: fgaops cannot follow Kubernetes, so it sees no new edits. Its log has the cause.
      - alert: FgaopsClockSkew
        expr: max(abs(fgaops_kubernetes_clock_skew_seconds{job=~"fgaops|fgaops-gateway"})) > 60
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: A pod's clock is over a minute from the API server's, so tuples expire early or late.
      - alert: FgaopsGatewayErrors
        expr: sum(rate(fgaops_gateway_errors_total{job=~"fgaops|fgaops-gateway"}[5m])) > 0.05 * sum(rate(fgaops_gateway_requests_total{job=~"fgaops|fgaops-gateway"}[5m]))
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: The gateway fails more than one request in twenty. fgaops_gateway_errors_total names the routes.
      - alert: FgaopsGatewayFailingOpen
        expr: sum(increase(fgaops_gateway_failed_open_total{job=~"fgaops|fgaops-gateway"}[5m])) > 0
        labels: {severity: critical}
        annotations:
          summary: OpenFGA does not answer, and forward auth lets requests through without a decision.
