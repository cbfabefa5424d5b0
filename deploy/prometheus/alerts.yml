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
