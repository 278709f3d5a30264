# Each alert stays quiet while all is well, and then fires. The series have one value a minute.
rule_files: [alerts.yml]
tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="geofenced",instance="a"}', values: 1x10 0x10}
    alert_rule_test:
      - {alertname: GeofencedDown, eval_time: 12m}
      - alertname: GeofencedDown
        eval_time: 14m
        exp_alerts:
          - exp_labels: {job: geofenced, instance: a, severity: critical}
            exp_annotations:
              summary: geofenced does not answer. Read its log.

  - interval: 1m
    input_series:
      - {series: 'geofenced_ready{job="geofenced",instance="a"}', values: 1x10 0x10}
    alert_rule_test:
      - {alertname: GeofencedNotReady, eval_time: 14m}
      - alertname: GeofencedNotReady
        eval_time: 17m
        exp_alerts:
          - exp_labels: {job: geofenced, instance: a, severity: critical}
            exp_annotations:
              summary: geofenced is not ready. /readyz says why.

  - interval: 1m
    input_series:
      - {series: 'geofenced_store_errors_total{job="geofenced",instance="a"}', values: 0x10 60+60x10}
    alert_rule_test:
      - {alertname: GeofencedStoreFailing, eval_time: 10m}
      - alertname: GeofencedStoreFailing
        eval_time: 13m
        exp_alerts:
          - exp_labels: {job: geofenced, instance: a, severity: critical}
            exp_annotations:
              summary: The state cannot be stored, so no fix is taken. Check the disk.

  - interval: 1m
    input_series:
      - {series: 'geofenced_outbox_events{job="geofenced",instance="a"}', values: 0 9000 0x8 5000x20}
    alert_rule_test:
      - {alertname: GeofencedOutboxStuck, eval_time: 12m}
      - alertname: GeofencedOutboxStuck
        eval_time: 22m
        exp_alerts:
          - exp_labels: {job: geofenced, instance: a, severity: critical}
            exp_annotations:
              summary: The broker is not taking events. Check it and its access rules.

  - interval: 1m
    input_series:
      - {series: 'geofenced_fixes_total{job="geofenced",instance="a"}', values: 0+60x10 600x40}
    alert_rule_test:
      - {alertname: GeofencedNoFixes, eval_time: 30m}
      - alertname: GeofencedNoFixes
        eval_time: 42m
        exp_alerts:
          - exp_labels: {job: geofenced, severity: warning}
            exp_annotations:
              summary: No fix has arrived for half an hour. Check the trackers and the topics of [[inputs]].

  - interval: 1m
    input_series:
      - {series: 'geofenced_fixes_total{job="geofenced",instance="a"}', values: 0+60x60}
      - {series: 'geofenced_rejected_total{job="geofenced",instance="a",reason="ignored"}', values: 0+600x60}
      - {series: 'geofenced_rejected_total{job="geofenced",instance="a",reason="future"}', values: 0+1x30 90+60x30}
    alert_rule_test:
      - {alertname: GeofencedManyRejections, eval_time: 30m}
      - alertname: GeofencedManyRejections
        eval_time: 55m
        exp_alerts:
          - exp_labels: {job: geofenced, severity: warning}
            exp_annotations:
              summary: Over a fifth of the input is rejected. The log has an example of each reason.

  - interval: 1m
    input_series:
      - {series: 'geofenced_fix_lag_seconds_bucket{job="geofenced",instance="a",le="60"}', values: 0+60x20 1200x30}
      - {series: 'geofenced_fix_lag_seconds_bucket{job="geofenced",instance="a",le="300"}', values: 0+60x50}
      - {series: 'geofenced_fix_lag_seconds_bucket{job="geofenced",instance="a",le="+Inf"}', values: 0+60x50}
    alert_rule_test:
      - {alertname: GeofencedLagging, eval_time: 25m}
      - alertname: GeofencedLagging
        eval_time: 45m
        exp_alerts:
          - exp_labels: {job: geofenced, severity: warning}
            exp_annotations:
              summary: Most fixes are over a minute old when they are taken in. Check the CPU, the broker and the clocks.

  - interval: 1m
    input_series:
      - {series: 'geofenced_pairs_refused_total{job="geofenced",instance="a"}', values: 0x20}
      - {series: 'geofenced_rejected_total{job="geofenced",instance="a",reason="device_limit"}', values: 0x10 5x10}
    alert_rule_test:
      - {alertname: GeofencedLimitReached, eval_time: 10m}
      - alertname: GeofencedLimitReached
        eval_time: 12m
        exp_alerts:
          - exp_labels: {job: geofenced, instance: a, reason: device_limit, severity: warning}
            exp_annotations:
              summary: New devices or counts are turned away. Raise limits.devices or limits.pairs.

  - interval: 1m
    input_series:
      - {series: 'geofenced_set_aside_messages{job="geofenced",instance="a"}', values: 0 3 0x8 2x20}
    alert_rule_test:
      - {alertname: GeofencedMessagesSetAside, eval_time: 10m}
      - alertname: GeofencedMessagesSetAside
        eval_time: 18m
        exp_alerts:
          - exp_labels: {job: geofenced, instance: a, severity: critical}
            exp_annotations:
              summary: The broker refuses some topics. The log names them, and the remedy.

  - interval: 1m
    input_series:
      - {series: 'geofenced_sessions_lost_total{job="geofenced",instance="a"}', values: 1x60}
      - {series: 'process_start_time_seconds{job="geofenced",instance="a"}', values: 0x60}
    alert_rule_test:
      - {alertname: GeofencedSessionLost, eval_time: 40m}
      - alertname: GeofencedSessionLost
        eval_time: 5m
        exp_alerts:
          - exp_labels: {job: geofenced, instance: a, severity: warning}
            exp_annotations:
              summary: The broker lost the daemon's session, and any fixes in it. Turn on its persistence.

  - interval: 1m
    input_series:
      - {series: 'geofenced_broker_overrun_consumers_total{job="geofenced",instance="a"}', values: 0x10 1x10}
    alert_rule_test:
      - {alertname: GeofencedConsumerOverrun, eval_time: 10m}
      - alertname: GeofencedConsumerOverrun
        eval_time: 12m
        exp_alerts:
          - exp_labels: {job: geofenced, instance: a, severity: warning}
            exp_annotations:
              summary: A consumer was away for longer than its events were kept. The log names it.

  - interval: 1m
    input_series:
      - {series: 'geofenced_broker_dropped_total{job="geofenced",instance="a"}', values: 0x10 5x10}
    alert_rule_test:
      - {alertname: GeofencedBrokerDropping, eval_time: 10m}
      - alertname: GeofencedBrokerDropping
        eval_time: 12m
        exp_alerts:
          - exp_labels: {job: geofenced, instance: a, severity: warning}
            exp_annotations:
              summary: The embedded broker drops messages. Find the slow subscriber, or raise broker.max_queued_messages.

  - interval: 1m
    input_series:
      - {series: 'geofenced_solve_backlog{job="geofenced",instance="a"}', values: 0 40 0x8 40x40}
    alert_rule_test:
      - {alertname: GeofencedSolverBehind, eval_time: 25m}
      - alertname: GeofencedSolverBehind
        eval_time: 42m
        exp_alerts:
          - exp_labels: {job: geofenced, instance: a, severity: warning}
            exp_annotations:
              summary: Fences are learned less often than asked. Raise learning.every, or add cores.

  - interval: 1m
    input_series:
      - {series: 'geofenced_covered_fixes_total{job="geofenced",instance="a",shape="fence"}', values: 0+80x120 9630+30x400}
      - {series: 'geofenced_covered_fixes_total{job="geofenced",instance="a",shape="circle"}', values: 0+60x520}
    alert_rule_test:
      - {alertname: GeofencedWorseThanCircles, eval_time: 2h}
      - alertname: GeofencedWorseThanCircles
        eval_time: 8h
        exp_alerts:
          - exp_labels: {job: geofenced, severity: info}
            exp_annotations:
              summary: Circles of equal area would cover more than the learned fences. Try a longer learning.window, or slots.

  - interval: 1m
    input_series:
      - {series: 'geofenced_cluster_free_leases{job="geofenced",instance="a"}', values: 0 4 0x8 4x10}
    alert_rule_test:
      - {alertname: GeofencedRolesUnheld, eval_time: 10m}
      - alertname: GeofencedRolesUnheld
        eval_time: 14m
        exp_alerts:
          - exp_labels: {job: geofenced, severity: critical}
            exp_annotations:
              summary: Part of the cluster's work has no node. Check NATS and the nodes' logs.

  - interval: 1m
    input_series:
      - {series: 'geofenced_cluster_lag_batches{job="geofenced",instance="a",partition="3"}', values: 0 900 0x8 500x20}
    alert_rule_test:
      - {alertname: GeofencedPartitionBehind, eval_time: 15m}
      - alertname: GeofencedPartitionBehind
        eval_time: 22m
        exp_alerts:
          - exp_labels: {job: geofenced, instance: a, partition: "3", severity: warning}
            exp_annotations:
              summary: Fixes pile up for a partition. Add nodes or cores.

  - interval: 1m
    input_series:
      - {series: 'geofenced_reloads_failed_total{job="geofenced",instance="a"}', values: 0x10 1x10}
    alert_rule_test:
      - {alertname: GeofencedReloadRefused, eval_time: 10m}
      - alertname: GeofencedReloadRefused
        eval_time: 12m
        exp_alerts:
          - exp_labels: {job: geofenced, instance: a, severity: warning}
            exp_annotations:
              summary: A reload was refused, and the next start would fail. Run geofenced check.

  - interval: 1m
    input_series:
      - {series: 'geofenced_cluster_losses_total{job="geofenced",instance="a",stream="state"}', values: 0x10 1x10}
    alert_rule_test:
      - {alertname: GeofencedNatsLostData, eval_time: 10m}
      - alertname: GeofencedNatsLostData
        eval_time: 12m
        exp_alerts:
          - exp_labels: {job: geofenced, instance: a, stream: state, severity: critical}
            exp_annotations:
              summary: NATS lost part of a stream, so events may be missing or unpaired. See the log, and check its storage.

  - interval: 1m
    input_series:
      - {series: 'geofenced_cluster_stream_bytes{job="geofenced",instance="a",stream="state"}', values: 10x10 90x10}
      - {series: 'geofenced_cluster_stream_limit_bytes{job="geofenced",instance="a",stream="state"}', values: 100x21}
    alert_rule_test:
      - {alertname: GeofencedStreamFilling, eval_time: 10m}
      - alertname: GeofencedStreamFilling
        eval_time: 18m
        exp_alerts:
          - exp_labels: {job: geofenced, instance: a, stream: state, severity: warning}
            exp_annotations:
              summary: A stream in NATS is nearly full. Raise cluster.state_mib or cluster.backlog_mib, and restart a node.

  - interval: 1m
    input_series:
      - {series: 'geofenced_cluster_settings_differ{job="geofenced",instance="a"}', values: 0x10 1x20}
    alert_rule_test:
      - {alertname: GeofencedSettingsDiffer, eval_time: 20m}
      - alertname: GeofencedSettingsDiffer
        eval_time: 28m
        exp_alerts:
          - exp_labels: {job: geofenced, instance: a, severity: warning}
            exp_annotations:
              summary: A change of the cluster's settings is unfinished. Give every node the same ones, and reload it.

  - interval: 1m
    input_series:
      - {series: 'geofenced_clock_offset_seconds{job="geofenced",instance="a"}', values: 0x10 -900x10}
    alert_rule_test:
      - {alertname: GeofencedClockOff, eval_time: 12m}
      - alertname: GeofencedClockOff
        eval_time: 18m
        exp_alerts:
          - exp_labels: {job: geofenced, instance: a, severity: warning}
            exp_annotations:
              summary: The daemon does not trust its machine's clock, or NATS's. Check NTP on both.

  - interval: 1m
    input_series:
      - {series: 'geofenced_webhook_lag_seconds{job="geofenced",instance="a",webhook="w"}', values: 0+60x10}
      - {series: 'geofenced_webhook_overruns_total{job="geofenced",instance="a",webhook="w"}', values: 0x5 1x5}
    alert_rule_test:
      - {alertname: GeofencedWebhookBehind, eval_time: 4m}
      - {alertname: GeofencedWebhookMissedEvents, eval_time: 4m}
      - alertname: GeofencedWebhookBehind
        eval_time: 8m
        exp_alerts:
          - exp_labels: {job: geofenced, instance: a, webhook: w, severity: warning}
            exp_annotations:
              summary: A webhook's receiver is down or slow. The log says how it fails.
      - alertname: GeofencedWebhookMissedEvents
        eval_time: 8m
        exp_alerts:
          - exp_labels: {job: geofenced, instance: a, webhook: w, severity: warning}
            exp_annotations:
              summary: A webhook's receiver kept refusing events, or was away for longer than they were kept. See the log.
