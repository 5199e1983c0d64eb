# Example alert rules for `--http`. They expect a scrape job named hushnet. See docs/live-networks.md.
groups:
  - name: hushnet
    rules:
      - alert: HushnetAlarm
        expr: hushnet_alarm_active == 1
        labels: {severity: critical}
        annotations:
          summary: The sensors at {{ $labels.instance }} detect something.
          description: The live page says which of them, and since when.

      - alert: HushnetObserverDown
        expr: up{job="hushnet"} == 0 or absent(up{job="hushnet"})
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: Prometheus cannot reach a hushnet observer.
          description: The sensors may still be deciding, but no other rule here can fire.

      - alert: HushnetUnhealthy
        expr: hushnet_healthy == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: The network at {{ $labels.instance }} cannot be relied on to detect.
          description: /healthz says why, and what to do.

      - alert: HushnetCannotNotify
        expr: hushnet_notification_failing == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Messages do not reach --notify {{ $labels.service }}.
          description: Try its URL with `hushnet notify`.

      - alert: HushnetViolation
        expr: hushnet_epochs_total{verdict="violation"} > 0
        labels: {severity: critical}
        annotations:
          summary: The audit at {{ $labels.instance }} found a violation.
          description: Do not trust the detections. Run `hushnet audit` on the observer's folder for the cause.

      - alert: HushnetDegraded
        expr: |
          sum without (verdict) (rate(hushnet_epochs_total{verdict=~"degraded|inconclusive"}[15m]))
            / sum without (verdict) (rate(hushnet_epochs_total[15m])) > 0.1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: '{{ $value | humanizePercentage }} of the epochs at {{ $labels.instance }} fall short of `match`.'
          description: Frames are being lost, or sensors are absent. Detections may be missed.

      - alert: HushnetSensorCannotDetect
        expr: hushnet_sensor_state{state=~"blind|stuck|absent|slow|denied"} == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Sensor {{ $labels.sensor }} is {{ $labels.state }}.
          description: Check its device, its input and its process.

      - alert: HushnetCalibrationStale
        expr: hushnet_sensor_stale == 1
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: The calibration of sensor {{ $labels.sensor }} no longer fits its readings.
          description: Unless an event has lasted this long, recalibrate it while nothing is there.
