# docs/operations.md lists them. After a change: promtool test rules alerts.test.yml
groups:
  - name: geofenced
    rules:
      - alert: GeofencedDown
        expr: up{job="geofenced"} == 0 or absent(up{job="geofenced"})
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: geofenced does not answer. Read its log.

      - alert: GeofencedNotReady
        expr: geofenced_ready == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: geofenced is not ready. /readyz says why.

      - alert: GeofencedStoreFailing
        expr: increase(geofenced_store_errors_total[5m]) > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: The state cannot be stored, so no fix is taken. Check the disk.

      - alert: GeofencedOutboxStuck
        expr: >-
          min_over_time(geofenced_outbox_events[5m]) > 1000
          or increase(geofenced_publishes_refused_total[5m]) > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: The broker is not taking events. Check it and its access rules.

      - alert: GeofencedMessagesSetAside
        expr: geofenced_set_aside_messages > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: The broker refuses some topics. The log names them, and the remedy.

      # The loss is often found at a start, so the counter may never be seen at zero.
      - alert: GeofencedSessionLost
        expr: >-
          increase(geofenced_sessions_lost_total[30m]) > 0
          or (geofenced_sessions_lost_total > 0 and time() - process_start_time_seconds < 1800)
        labels: {severity: warning}
        annotations:
          summary: The broker lost the daemon's session, and any fixes in it. Turn on its persistence.

      - alert: GeofencedNoFixes
        expr: sum by (job) (rate(geofenced_fixes_total[15m])) == 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: No fix has arrived for half an hour. Check the trackers and the topics of [[inputs]].

      - alert: GeofencedManyRejections
        expr: >-
          sum by (job) (rate(geofenced_rejected_total{reason!~"ignored|no_fix|retained"}[10m]))
          > sum by (job) (rate(geofenced_fixes_total[10m])) / 4
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Over a fifth of the input is rejected. The log has an example of each reason.

      - alert: GeofencedLagging
        expr: histogram_quantile(0.5, sum by (job, le) (rate(geofenced_fix_lag_seconds_bucket[5m]))) > 60
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Most fixes are over a minute old when they are taken in. Check the CPU, the broker and the clocks.

      - alert: GeofencedLimitReached
        expr: >-
          increase(geofenced_pairs_refused_total[10m]) > 0
          or ignoring (reason) increase(geofenced_rejected_total{reason="device_limit"}[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: New devices or counts are turned away. Raise limits.devices or limits.pairs.

      - alert: GeofencedBrokerDropping
        expr: increase(geofenced_broker_dropped_total[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: The embedded broker drops messages. Find the slow subscriber, or raise broker.max_queued_messages.

      - alert: GeofencedConsumerOverrun
        expr: >-
          increase(geofenced_broker_overrun_consumers_total[30m]) > 0
          or (geofenced_broker_overrun_consumers_total > 0 and time() - process_start_time_seconds < 1800)
        labels: {severity: warning}
        annotations:
          summary: A consumer was away for longer than its events were kept. The log names it.

      - alert: GeofencedSolverBehind
        expr: min_over_time(geofenced_solve_backlog[15m]) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Fences are learned less often than asked. Raise learning.every, or add cores.

      - alert: GeofencedWorseThanCircles
        expr: >-
          sum by (job) (rate(geofenced_covered_fixes_total{shape="fence"}[6h]))
          < 0.95 * sum by (job) (rate(geofenced_covered_fixes_total{shape="circle"}[6h]))
        for: 1h
        labels: {severity: info}
        annotations:
          summary: Circles of equal area would cover more than the learned fences. Try a longer learning.window, or slots.

      - alert: GeofencedRolesUnheld
        expr: max by (job) (geofenced_cluster_free_leases) > 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: Part of the cluster's work has no node. Check NATS and the nodes' logs.

      - alert: GeofencedPartitionBehind
        expr: min_over_time(geofenced_cluster_lag_batches[10m]) > 100
        labels: {severity: warning}
        annotations:
          summary: Fixes pile up for a partition. Add nodes or cores.

      - alert: GeofencedReloadRefused
        expr: increase(geofenced_reloads_failed_total[30m]) > 0
        labels: {severity: warning}
        annotations:
          summary: A reload was refused, and the next start would fail. Run geofenced check.

      - alert: GeofencedNatsLostData
        expr: >-
          increase(geofenced_cluster_losses_total[30m]) > 0
          or (geofenced_cluster_losses_total > 0 and time() - process_start_time_seconds < 1800)
        labels: {severity: critical}
        annotations:
          summary: NATS lost part of a stream, so events may be missing or unpaired. See the log, and check its storage.

      - alert: GeofencedStreamFilling
        expr: geofenced_cluster_stream_bytes > 0.8 * geofenced_cluster_stream_limit_bytes
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: A stream in NATS is nearly full. Raise cluster.state_mib or cluster.backlog_mib, and restart a node.

      - alert: GeofencedSettingsDiffer
        expr: geofenced_cluster_settings_differ > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: A change of the cluster's settings is unfinished. Give every node the same ones, and reload it.

      - alert: GeofencedClockOff
        expr: abs(geofenced_clock_offset_seconds) > 5
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The daemon does not trust its machine's clock, or NATS's. Check NTP on both.

      - alert: GeofencedWebhookBehind
        expr: geofenced_webhook_lag_seconds > 300
        labels: {severity: warning}
        annotations:
          summary: A webhook's receiver is down or slow. The log says how it fails.

      - alert: GeofencedWebhookMissedEvents
        expr: >-
          increase(geofenced_webhook_deliveries_total{result="set_aside"}[30m]) > 0
          or increase(geofenced_webhook_overruns_total[30m]) > 0
          or (geofenced_webhook_overruns_total > 0 and on (job, instance) time() - process_start_time_seconds < 1800)
        labels: {severity: warning}
        annotations:
          summary: A webhook's receiver kept refusing events, or was away for longer than they were kept. See the log.
