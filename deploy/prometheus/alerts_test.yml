# promtool test rules alerts_test.yml
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: an incident fires at once and once, outlasts a restart, and fires again when it gets worse
    interval: 1m
    input_series:
      - series: 'pvedge_incident{site="farm", incident="1", string="east", cause="inverter_stopped", kind="outage", severity="fault"}'
        values: _ _ 1 1 stale _ _ 1x13 stale
      - series: 'pvedge_incident{site="farm", incident="1", string="west", cause="reverse_current", kind="outage", severity="fault"}'
        values: _x21 1x14 stale
      - series: 'pvedge_incident{site="farm", incident="2", string="west", cause="limited", kind="limited", severity="notice"}'
        values: 1x60
      - series: 'pvedge_alarm{site="farm", string="east", kind="outage", severity="fault"}'
        values: _ _ 1x33
      - series: 'pvedge_alarm{site="farm", string="west", kind="outage", severity="fault"}'
        values: _ _ 1x33
    alert_rule_test:
      - {eval_time: 1m, alertname: StringFault, exp_alerts: []}
      - {eval_time: 50m, alertname: StringFault, exp_alerts: []}
      - eval_time: 6m
        alertname: StringFault
        exp_alerts:
          - exp_labels: {site: farm, incident: "1", string: east, cause: inverter_stopped, kind: outage, severity: critical}
            exp_annotations: {summary: "farm has a fault: inverter_stopped, first at east"}
      - eval_time: 33m
        alertname: StringFault
        exp_alerts:
          - exp_labels: {site: farm, incident: "1", string: west, cause: reverse_current, kind: outage, severity: critical}
            exp_annotations: {summary: "farm has a fault: reverse_current, first at west"}

  - name: silence
    interval: 1m
    input_series:
      - series: 'pvedge_incident{site="farm", incident="1", string="east", cause="no_data", kind="no_data", severity="notice"}'
        values: 1x40
    alert_rule_test:
      - {eval_time: 29m, alertname: StringSilent, exp_alerts: []}
      - eval_time: 31m
        alertname: StringSilent
        exp_alerts:
          - exp_labels: {site: farm, incident: "1", string: east, cause: no_data, severity: warning}
            exp_annotations: {summary: "farm has sent nothing usable for half an hour, first from east"}

  - name: a slow loss
    interval: 1m
    input_series:
      - series: 'pvedge_incident{site="farm", incident="1", string="east", cause="slow_loss", kind="slow_loss", severity="notice"}'
        values: _ _ 1 1
      - series: 'pvedge_incident{site="farm", incident="2", string="west", cause="shading", kind="shading", severity="notice"}'
        values: 1x3
    alert_rule_test:
      - {eval_time: 1m, alertname: StringLosingSlowly, exp_alerts: []}
      - eval_time: 2m
        alertname: StringLosingSlowly
        exp_alerts:
          - exp_labels: {site: farm, incident: "1", string: east, cause: slow_loss, severity: info}
            exp_annotations: {summary: "farm makes less than it used to, first at east"}

  - name: a service that keeps failing
    interval: 1m
    input_series:
      - series: 'pvedge_notify_failing{instance="a", service="notify 1 (ntfy)"}'
        values: 1 0 1x20
    alert_rule_test:
      - {eval_time: 16m, alertname: PvedgeCannotNotify, exp_alerts: []}
      - eval_time: 18m
        alertname: PvedgeCannotNotify
        exp_alerts:
          - exp_labels: {instance: a, service: notify 1 (ntfy), severity: warning}
            exp_annotations: {summary: "pvedge at a cannot send messages to notify 1 (ntfy)"}

  - name: a restart is not down
    interval: 1m
    input_series:
      - series: 'up{job="pvedge", instance="a"}'
        values: 1 0 0 1 1 0x9
    alert_rule_test:
      - {eval_time: 2m, alertname: PvedgeDown, exp_alerts: []}
      - {eval_time: 9m, alertname: PvedgeDown, exp_alerts: []}
      - eval_time: 11m
        alertname: PvedgeDown
        exp_alerts:
          - exp_labels: {job: pvedge, instance: a, severity: critical}
            exp_annotations: {summary: "pvedge at a does not answer"}

  - name: no broker
    interval: 1m
    input_series:
      - series: 'pvedge_broker_connected{instance="a"}'
        values: 1x5 0x9
    alert_rule_test:
      - {eval_time: 5m, alertname: PvedgeBrokerLost, exp_alerts: []}
      - {eval_time: 9m, alertname: PvedgeBrokerLost, exp_alerts: []}
      - eval_time: 12m
        alertname: PvedgeBrokerLost
        exp_alerts:
          - exp_labels: {instance: a, severity: critical}
            exp_annotations: {summary: "pvedge at a has no broker"}

  - name: a device's own broker is lost at a, and the only broker at b
    interval: 1m
    input_series:
      - {series: 'pvedge_device_connected{instance="a", device="venus"}', values: 1x5 0x20}
      - {series: 'pvedge_broker_connected{instance="a"}', values: 1x26}
      - {series: 'pvedge_device_connected{instance="b", device="plug"}', values: 1x5 0x20}
      - {series: 'pvedge_broker_connected{instance="b"}', values: 1x5 0x20}
    alert_rule_test:
      - {eval_time: 19m, alertname: PvedgeDeviceBrokerLost, exp_alerts: []}
      - eval_time: 22m
        alertname: PvedgeDeviceBrokerLost
        exp_alerts:
          - exp_labels: {instance: a, device: venus, severity: warning}
            exp_annotations: {summary: "pvedge at a cannot subscribe to venus"}

  - name: a full disk
    interval: 1m
    input_series:
      - series: 'pvedge_store_writable{instance="a"}'
        values: 1x5 0x9
    alert_rule_test:
      - {eval_time: 5m, alertname: PvedgeCannotSave, exp_alerts: []}
      - {eval_time: 9m, alertname: PvedgeCannotSave, exp_alerts: []}
      - eval_time: 12m
        alertname: PvedgeCannotSave
        exp_alerts:
          - exp_labels: {instance: a, severity: warning}
            exp_annotations: {summary: "pvedge at a cannot save its state; the disk may be full"}

  - name: damage
    interval: 1m
    input_series:
      - series: 'pvedge_store_damaged{instance="a"}'
        values: 0 0 1
    alert_rule_test:
      - {eval_time: 1m, alertname: PvedgeStoreDamaged, exp_alerts: []}
      - eval_time: 2m
        alertname: PvedgeStoreDamaged
        exp_alerts:
          - exp_labels: {instance: a, severity: warning}
            exp_annotations: {summary: "pvedge at a set damaged state aside; the disk may be failing"}

  - name: one failed training is forgiven
    interval: 1m
    input_series:
      - series: 'pvedge_trainings_total{instance="a", result="failed"}'
        values: 0x20 1x20 3x20
      - series: 'pvedge_trainings_total{instance="a", result="rejected"}'
        values: 0+1x60
    alert_rule_test:
      - {eval_time: 35m, alertname: PvedgeTrainingFails, exp_alerts: []}
      - eval_time: 55m
        alertname: PvedgeTrainingFails
        exp_alerts:
          - exp_labels: {instance: a, result: failed, severity: warning}
            exp_annotations: {summary: "pvedge at a fails to retrain; see its log"}

  - name: a limit that is hit for long
    interval: 1m
    input_series:
      - series: 'pvedge_rejected_total{instance="a", reason="too_many_strings"}'
        values: 0+60x40
      - series: 'pvedge_rejected_total{instance="a", reason="too_large"}'
        values: 0 1x39
      - series: 'pvedge_rejected_total{instance="a", reason="missing"}'
        values: 0+60x40
    alert_rule_test:
      - {eval_time: 15m, alertname: PvedgeAtALimit, exp_alerts: []}
      - eval_time: 25m
        alertname: PvedgeAtALimit
        exp_alerts:
          - exp_labels: {instance: a, reason: too_many_strings, severity: warning}
            exp_annotations: {summary: "pvedge at a keeps refusing input: too_many_strings"}

  - name: falling behind
    interval: 1m
    input_series:
      - series: 'pvedge_latency_seconds_bucket{instance="a", le="1.0"}'
        values: 0+60x20 1200x30
      - series: 'pvedge_latency_seconds_bucket{instance="a", le="5.0"}'
        values: 0+60x51
      - series: 'pvedge_latency_seconds_bucket{instance="a", le="+Inf"}'
        values: 0+60x51
    alert_rule_test:
      - {eval_time: 20m, alertname: PvedgeFallingBehind, exp_alerts: []}
      - {eval_time: 30m, alertname: PvedgeFallingBehind, exp_alerts: []}
      - eval_time: 45m
        alertname: PvedgeFallingBehind
        exp_alerts:
          - exp_labels: {instance: a, severity: warning}
            exp_annotations: {summary: "pvedge at a cannot keep up with its readings"}

  - name: two owners
    interval: 1m
    input_series:
      - series: 'pvedge_state{instance="a", site="farm", string="east", state="ok"}'
        values: 1x30
      - series: 'pvedge_state{instance="a", site="farm", string="west", state="ok"}'
        values: 1x30
      - series: 'pvedge_state{instance="b", site="farm", string="east", state="ok"}'
        values: _x10 1x20
    alert_rule_test:
      - {eval_time: 20m, alertname: PvedgeSiteOwnedTwice, exp_alerts: []}
      - eval_time: 28m
        alertname: PvedgeSiteOwnedTwice
        exp_alerts:
          - exp_labels: {site: farm, severity: warning}
            exp_annotations: {summary: "More than one daemon watches farm; check own_sites"}

  - name: a broker that denies access
    interval: 1m
    input_series:
      - series: 'pvedge_broker_denied{instance="a"}'
        values: 0 1x9
    alert_rule_test:
      - {eval_time: 4m, alertname: PvedgeBrokerDenies, exp_alerts: []}
      - eval_time: 7m
        alertname: PvedgeBrokerDenies
        exp_alerts:
          - exp_labels: {instance: a, severity: critical}
            exp_annotations: {summary: "pvedge at a may not read or write on its broker; see /healthz"}
