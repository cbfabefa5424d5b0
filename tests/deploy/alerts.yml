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
- interval: 1m
  input_series:
  - series: sparsetap_stale{stream="a"}
    values: 0x10 1x20
  - series: sparsetap_stale{stream="b"}
    values: '0x30'
  - series: sparsetap_notice{stream="b",code="feedback"}
    values: 1x30
  alert_rule_test:
  - eval_time: 10m
    alertname: SparsetapStreamStale
    exp_alerts: []
  - eval_time: 20m
    alertname: SparsetapStreamStale
    exp_alerts:
    - exp_labels:
        stream: a
        severity: warning
      exp_annotations:
        summary: The stream's samples have stopped
  - eval_time: 10m
    alertname: SparsetapNotice
    exp_alerts: []
  - eval_time: 20m
    alertname: SparsetapNotice
    exp_alerts:
    - exp_labels:
        stream: b
        code: feedback
        severity: info
      exp_annotations:
        summary: The stream has a notice; its status says what to do
- interval: 1m
  input_series:
  - series: sparsetap_time_constant{stream="fouled",input="1",rank="1",unit="s",instance="lost"}
    values: 30x120 stale
  - series: sparsetap_time_constant{stream="fouled",input="1",rank="1",unit="s",instance="heir"}
    values: _x121 70x30
  - series: sparsetap_time_constant_error{stream="fouled",input="1",rank="1",unit="s",instance="heir"}
    values: _x121 2x30
  - series: sparsetap_time_constant{stream="unsure",input="1",rank="1",unit="s"}
    values: 30x120 70x30
  - series: sparsetap_time_constant_error{stream="unsure",input="1",rank="1",unit="s"}
    values: 20x150
  - series: sparsetap_gain{stream="fouled",input="1"}
    values: -4x120 -1x30
  - series: sparsetap_gain{stream="unsure",input="1"}
    values: 4x120 1x30
  - series: sparsetap_gain_error{stream="unsure",input="1"}
    values: 1x150
  alert_rule_test:
  - eval_time: 120m
    alertname: SparsetapTimeConstantDoubled
    exp_alerts: []
  - eval_time: 140m
    alertname: SparsetapTimeConstantDoubled
    exp_alerts:
    - exp_labels:
        stream: fouled
        input: '1'
        unit: s
        severity: warning
      exp_annotations:
        summary: The slowest time constant has doubled
  - eval_time: 120m
    alertname: SparsetapGainHalved
    exp_alerts: []
  - eval_time: 140m
    alertname: SparsetapGainHalved
    exp_alerts:
    - exp_labels:
        stream: fouled
        input: '1'
        severity: warning
      exp_annotations:
        summary: The gain has halved
