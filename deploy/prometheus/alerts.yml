groups:
- name: sparsetap
  rules:
  - alert: SparsetapDown
    expr: up{job="sparsetap"} == 0
    for: 1m
    labels:
      severity: critical
    annotations:
      summary: The service does not answer
  - alert: SparsetapInstanceDown
    expr: up{job="sparsetap-cluster"} == 0 and max_over_time(up[1d]) == 1
    for: 1m
    labels:
      severity: warning
    annotations:
      summary: An instance of the cluster has stopped answering
  - alert: SparsetapStoreFailing
    expr: sparsetap_store_ok == 0
    for: 1m
    labels:
      severity: critical
    annotations:
      summary: The store refuses samples
  - alert: SparsetapBrokerLost
    expr: sparsetap_mqtt_connected == 0
    for: 2m
    labels:
      severity: warning
    annotations:
      summary: The broker cannot be reached
  - alert: SparsetapStreamFault
    expr: sparsetap_fault == 1
    for: 1m
    labels:
      severity: critical
    annotations:
      summary: The stream needs a reset or a restore
  - alert: SparsetapSystemChanged
    expr: sum by (stream) (increase(sparsetap_events_total{type="change"}[5m])) > 0
    for: 0m
    labels:
      severity: info
    annotations:
      summary: The system has changed
  - alert: SparsetapPoorFit
    expr: sum by (stream) (sparsetap_health{state="poor_fit"}) == 1
    for: 10m
    labels:
      severity: warning
    annotations:
      summary: The model explains little of the output
  - alert: SparsetapMessagesRejected
    expr: sum by (stream) (rate(sparsetap_rejected_messages_total[5m])) > 0
    for: 5m
    labels:
      severity: warning
    annotations:
      summary: Messages keep being refused; see last_rejected
  - alert: SparsetapStreamStale
    expr: sum by (stream) (sparsetap_stale) > 0
    for: 1m
    labels:
      severity: warning
    annotations:
      summary: The stream's samples have stopped
  - alert: SparsetapOffBaseline
    expr: sum by (stream, figure) (sparsetap_baseline_alert) > 0
    labels:
      severity: warning
    annotations:
      summary: A figure has moved from the stream's baseline by more than its limit
  - alert: SparsetapNotice
    expr: sum by (stream, code) (sparsetap_notice) > 0
    for: 15m
    labels:
      severity: info
    annotations:
      summary: The stream has a notice; its status says what to do
  # Each figure is held against its median over the day up to an hour ago, and must clear the mark by two standard
  # errors, if it has any. The labels of the instance are dropped first, since a stream may move within a cluster.
  - record: stream:sparsetap_time_constant:slowest
    expr: max by (stream, input, unit) (sparsetap_time_constant{rank="1"})
  - record: stream:sparsetap_gain:max
    expr: max by (stream, input) (sparsetap_gain)
  - alert: SparsetapTimeConstantDoubled
    expr: >-
      stream:sparsetap_time_constant:slowest
      - 2 * max by (stream, input, unit) (sparsetap_time_constant_error{rank="1"} or 0 * sparsetap_time_constant{rank="1"})
      > 2 * quantile_over_time(0.5, stream:sparsetap_time_constant:slowest[1d] offset 1h)
    for: 10m
    labels:
      severity: warning
    annotations:
      summary: The slowest time constant has doubled
  - alert: SparsetapGainHalved
    expr: >-
      abs(stream:sparsetap_gain:max) + 2 * max by (stream, input) (sparsetap_gain_error or 0 * sparsetap_gain)
      < abs(quantile_over_time(0.5, stream:sparsetap_gain:max[1d] offset 1h)) / 2
    for: 10m
    labels:
      severity: warning
    annotations:
      summary: The gain has halved
