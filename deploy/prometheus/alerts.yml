groups:
  - name: plant
    rules:
      # One alert for each incident, however many strings it has, and another if its cause gets worse.
      # The daemon has already waited until it was sure, so there is no `for`. Looking back keeps the alert
      # from resolving and firing again when the daemon restarts, or an inverter trips every few minutes.
      - alert: StringFault
        expr: max by (site, incident, string, cause, kind) (max_over_time(pvedge_incident{severity="fault"}[10m]))
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.site }} has a fault: {{ $labels.cause }}, first at {{ $labels.string }}"

      - alert: StringSilent
        expr: max by (site, incident, string, cause) (pvedge_incident{kind="no_data"})
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }} has sent nothing usable for half an hour, first from {{ $labels.string }}"

      - alert: StringLosingSlowly
        expr: max by (site, incident, string, cause) (pvedge_incident{kind="slow_loss"})
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.site }} makes less than it used to, first at {{ $labels.string }}"

  - name: daemon
    rules:
      - alert: PvedgeDown
        expr: up{job="pvedge"} == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "pvedge at {{ $labels.instance }} does not answer"

      - alert: PvedgeBrokerLost
        expr: pvedge_broker_connected == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "pvedge at {{ $labels.instance }} has no broker"

      - alert: PvedgeBrokerDenies
        expr: pvedge_broker_denied == 1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "pvedge at {{ $labels.instance }} may not read or write on its broker; see /healthz"

      - alert: PvedgeDeviceBrokerLost
        expr: pvedge_device_connected == 0 and on (instance) pvedge_broker_connected == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "pvedge at {{ $labels.instance }} cannot subscribe to {{ $labels.device }}"

      - alert: PvedgeCannotNotify
        expr: pvedge_notify_failing == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "pvedge at {{ $labels.instance }} cannot send messages to {{ $labels.service }}"

      - alert: PvedgeCannotSave
        expr: pvedge_store_writable == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "pvedge at {{ $labels.instance }} cannot save its state; the disk may be full"

      - alert: PvedgeStoreDamaged
        expr: pvedge_store_damaged == 1
        labels: {severity: warning}
        annotations:
          summary: "pvedge at {{ $labels.instance }} set damaged state aside; the disk may be failing"

      - alert: PvedgeTrainingFails
        expr: increase(pvedge_trainings_total{result="failed"}[6h]) > 2.5
        labels: {severity: warning}
        annotations:
          summary: "pvedge at {{ $labels.instance }} fails to retrain; see its log"

      - alert: PvedgeAtALimit
        expr: increase(pvedge_rejected_total{reason=~"too_.*|queue_full"}[15m]) > 0
        for: 20m
        labels: {severity: warning}
        annotations:
          summary: "pvedge at {{ $labels.instance }} keeps refusing input: {{ $labels.reason }}"

      - alert: PvedgeFallingBehind
        expr: histogram_quantile(0.5, rate(pvedge_latency_seconds_bucket[5m])) > 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "pvedge at {{ $labels.instance }} cannot keep up with its readings"

      - alert: PvedgeSiteOwnedTwice
        expr: count by (site) (count by (site, instance) (pvedge_state)) > 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "More than one daemon watches {{ $labels.site }}; check own_sites"
