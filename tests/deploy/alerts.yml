rule_files:
- ../../deploy/prometheus/alerts.yml
tests:
- interval: 1m
  input_series:
  - series: up{job="sparsetap"}
    values: '0x30'
  alert_rule_test:
  - eval_time: 0m
    alertname: SparsetapDown
    exp_alerts: []
  - eval_time: 20m
    alertname: SparsetapDown
    exp_alerts:
    - exp_labels:
        job: sparsetap
        severity: critical
      exp_annotations:
        summary: The service does not answer
- interval: 1m
  input_series:
  - series: sparsetap_store_ok
    values: '0x30'
  alert_rule_test:
  - eval_time: 0m
    alertname: SparsetapStoreFailing
    exp_alerts: []
  - eval_time: 20m
    alertname: SparsetapStoreFailing
    exp_alerts:
    - exp_labels:
        severity: critical
      exp_annotations:
        summary: The store refuses samples
- interval: 1m
  input_series:
  - series: sparsetap_mqtt_connected
    values: '0x30'
  alert_rule_test:
  - eval_time: 0m
    alertname: SparsetapBrokerLost
    exp_alerts: []
  - eval_time: 20m
    alertname: SparsetapBrokerLost
    exp_alerts:
    - exp_labels:
        severity: warning
      exp_annotations:
        summary: The broker cannot be reached
- interval: 1m
  input_series:
  - series: sparsetap_fault{stream="a"}
    values: 1x30
  alert_rule_test:
  - eval_time: 0m
    alertname: SparsetapStreamFault
    exp_alerts: []
  - eval_time: 20m
    alertname: SparsetapStreamFault
    exp_alerts:
    - exp_labels:
        stream: a
        severity: critical
      exp_annotations:
        summary: The stream needs a reset or a restore
- interval: 1m
  input_series:
  - series: sparsetap_events_total{stream="a",type="change"}
    values: 0x17 1x12
  alert_rule_test:
  - eval_time: 0m
    alertname: SparsetapSystemChanged
    exp_alerts: []
  - eval_time: 20m
    alertname: SparsetapSystemChanged
    exp_alerts:
    - exp_labels:
        stream: a
        severity: info
      exp_annotations:
        summary: The system has changed
- interval: 1m
  input_series:
  - series: sparsetap_health{stream="a",state="poor_fit"}
    values: 1x30
  alert_rule_test:
  - eval_time: 0m
    alertname: SparsetapPoorFit
    exp_alerts: []
  - eval_time: 20m
    alertname: SparsetapPoorFit
    exp_alerts:
    - exp_labels:
        stream: a
        severity: warning
      exp_annotations:
        summary: The model explains little of the output
- interval: 1m
  input_series:
  - series: sparsetap_rejected_messages_total{stream="a"}
    values: 0+1x30
  alert_rule_test:
  - eval_time: 0m
    alertname: SparsetapMessagesRejected
    exp_alerts: []
  - eval_time: 20m
    alertname: SparsetapMessagesRejected
    exp_alerts:
    - exp_labels:
        stream: a
        severity: warning
      exp_annotations:
        summary: Messages keep being refused; see last_rejected
- interval: 1m
  input_series:
  - series: up{job="sparsetap-cluster", instance="lost"}
    values: '1x5 0x30'
  - series: up{job="sparsetap-cluster", instance="never started"}
    values: '0x35'
  alert_rule_test:
  - eval_time: 20m
    alertname: SparsetapInstanceDown
    exp_alerts:
    - exp_labels:
        job: sparsetap-cluster
        instance: lost
        severity: warning
      exp_annotations:
        summary: An instance of the cluster has stopped answering
