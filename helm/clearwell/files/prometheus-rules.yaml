# docs/operations.md says what to do for each. The chart fills in the two words in capitals.
groups:
  - name: clearwell
    rules:
      - alert: ClearwellReplicaMissing
        expr: (sum(up{OURS}) or vector(0)) < REPLICAS
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: A replica is down or paused, and its plants get no forecasts.
      - alert: ClearwellNotReady
        expr: clearwell_ready{OURS} == 0
        for: 10m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.pod }} is running, but cannot do its work."
      - alert: ClearwellMessagesLost
        # Such a loss comes at a start, so the counter may never have been seen at 0.
        expr: clearwell_lost_total{OURS} > 0 unless clearwell_lost_total{OURS} == clearwell_lost_total{OURS} offset 1h
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.pod }} has missed messages that nobody has any more."
      - alert: ClearwellSpoolGrowing
        expr: clearwell_spooled_messages{OURS} > 100 and min_over_time(clearwell_spooled_messages{OURS}[5m]) > max_over_time(clearwell_spooled_messages{OURS}[5m] offset 15m)
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "What {{ $labels.pod }} sends is not being stored downstream."
      - alert: ClearwellFallingBehind
        expr: min_over_time(clearwell_waiting_messages{OURS}[10m]) > 100
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.pod }} gets messages faster than it handles them."
      - alert: ClearwellSettingAside
        expr: increase(clearwell_set_aside_total{OURS}[15m]) > 0
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.pod }} keeps getting input that it cannot use ({{ $labels.cause }})."
      - alert: ClearwellPlantTroubled
        expr: clearwell_troubled_plants{OURS} > 0
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.pod }} has {{ $value }} plants with a problem."
