# Prometheus alert rules. List this file under `rule_files`, and scrape /metrics as the job
# `chirptune`. Every worker reports the database's gauges, so the rules take their maximum.
groups:
  - name: chirptune
    rules:
      - alert: ChirptuneDown
        expr: up{job="chirptune"} == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: The worker {{ $labels.instance }} does not answer. Devices keep their targets.

      - alert: ChirptuneHasNoSingleLeader
        expr: sum by (job) (chirptune_leader) != 1
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "{{ $value }} workers lead, and one should. /readyz says why."

      - alert: ChirptuneLoopFails
        expr: chirptune_loop_healthy == 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: The {{ $labels.loop }} fails or hangs. /readyz and the log say why.

      - alert: ChirptuneDeviceFaults
        expr: increase(chirptune_device_faults_total[1h]) > 0
        labels: { severity: warning }
        annotations:
          summary: Some devices could not be steered. The log names them and the cause.

      - alert: ChirptuneFeedSilent
        expr: max by (job) (chirptune_feed_silent) == 1
        for: 10m
        labels: { severity: critical }
        annotations:
          summary: No events arrive from ChirpStack. Run `chirptune doctor`.

      - alert: ChirptuneDevicesSilent
        expr: max by (job) (chirptune_rollout_devices{status="silent"}) > 0
        for: 10m
        labels: { severity: critical }
        annotations:
          summary: "{{ $value }} steered devices are silent. The dashboard names them."

      - alert: ChirptuneRolloutInTrouble
        expr: max by (job, state) (chirptune_plans{state=~"paused|rolling_back"}) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: A plan is {{ $labels.state }}. Its page on the dashboard says why.

      - alert: ChirptuneAutoApplySuspended
        expr: max by (job) (chirptune_auto_apply_suspended) == 1
        for: 1d
        labels: { severity: info }
        annotations:
          summary: Periodic plans are not applied until an operator applies one.

      # A counter with labels first appears at 1, which `increase` alone would miss.
      - alert: ChirptunePlanFailed
        expr: >-
          increase(chirptune_plans_solved_total{outcome="failed"}[1h]) > 0
          or (chirptune_plans_solved_total{outcome="failed"} > 0
              unless chirptune_plans_solved_total offset 1h)
        labels: { severity: warning }
        annotations:
          summary: A plan could not be solved. Its note on the dashboard says why.

      - alert: ChirptuneDevicesRefuse
        expr: >-
          increase(chirptune_rollout_changes_total{what="refused"}[1h]) > 0
          or (chirptune_rollout_changes_total{what="refused"} > 0
              unless chirptune_rollout_changes_total offset 1h)
        labels: { severity: info }
        annotations:
          summary: Devices have refused a LinkADRReq. The dashboard names them.

      - alert: ChirptuneDevicesRescued
        expr: >-
          increase(chirptune_rollout_requests_total{purpose="rescue"}[1h]) > 0
          or (chirptune_rollout_requests_total{purpose="rescue"} > 0
              unless chirptune_rollout_requests_total offset 1h)
        labels: { severity: warning }
        annotations:
          summary: Devices were sent safer settings after their links failed.
