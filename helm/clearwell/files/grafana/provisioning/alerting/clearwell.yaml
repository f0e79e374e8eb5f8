# Written by `python -m infra.grafana`. Change that, not this.
apiVersion: 1
groups:
- orgId: 1
  name: Clearwell
  folder: Clearwell
  interval: 30s
  rules:
  - uid: clearwell-critical-alarm
    title: Critical alarm
    condition: C
    data:
    - refId: A
      datasourceUid: clearwell
      relativeTimeRange:
        from: 60
        to: 0
      model:
        refId: A
        datasource:
          type: influxdb
          uid: clearwell
        rawQuery: true
        query: SELECT "attention" FROM (SELECT last("attention") AS "attention" FROM "annunciator" WHERE
          time > now() GROUP BY "plant", "kind", "simulated", "alarm", "signal") WHERE "attention" = 3
          GROUP BY "plant", "kind", "simulated", "alarm", "signal"
        resultFormat: time_series
        alias: $col
    - refId: B
      datasourceUid: __expr__
      relativeTimeRange:
        from: 0
        to: 0
      model:
        refId: B
        datasource:
          type: __expr__
          uid: __expr__
        type: reduce
        expression: A
        reducer: last
    - refId: C
      datasourceUid: __expr__
      relativeTimeRange:
        from: 0
        to: 0
      model:
        refId: C
        datasource:
          type: __expr__
          uid: __expr__
        type: threshold
        expression: B
        conditions:
        - evaluator:
            type: gt
            params:
            - 0
    for: 0s
    noDataState: OK
    execErrState: Alerting
    labels:
      severity: critical
    annotations:
      summary: '{{ if $labels.plant }}{{ $labels.alarm }} stands for {{ $labels.signal }} at {{ $labels.plant
        }}{{ if eq $labels.simulated "true" }} (simulated){{ end }}.{{ else }}Critical alarm cannot be
        evaluated: check InfluxDB, and the rule''s error.{{ end }}'
      description: '`clearwell alarms` says what was seen and what to do, and acknowledges it.'
  - uid: clearwell-high-alarm
    title: High alarm
    condition: C
    data:
    - refId: A
      datasourceUid: clearwell
      relativeTimeRange:
        from: 60
        to: 0
      model:
        refId: A
        datasource:
          type: influxdb
          uid: clearwell
        rawQuery: true
        query: SELECT "attention" FROM (SELECT last("attention") AS "attention" FROM "annunciator" WHERE
          time > now() GROUP BY "plant", "kind", "simulated", "alarm", "signal") WHERE "attention" = 2
          GROUP BY "plant", "kind", "simulated", "alarm", "signal"
        resultFormat: time_series
        alias: $col
    - refId: B
      datasourceUid: __expr__
      relativeTimeRange:
        from: 0
        to: 0
      model:
        refId: B
        datasource:
          type: __expr__
          uid: __expr__
        type: reduce
        expression: A
        reducer: last
    - refId: C
      datasourceUid: __expr__
      relativeTimeRange:
        from: 0
        to: 0
      model:
        refId: C
        datasource:
          type: __expr__
          uid: __expr__
        type: threshold
        expression: B
        conditions:
        - evaluator:
            type: gt
            params:
            - 0
    for: 0s
    noDataState: OK
    execErrState: Alerting
    labels:
      severity: warning
    annotations:
      summary: '{{ if $labels.plant }}{{ $labels.alarm }} stands for {{ $labels.signal }} at {{ $labels.plant
        }}{{ if eq $labels.simulated "true" }} (simulated){{ end }}.{{ else }}High alarm cannot be evaluated:
        check InfluxDB, and the rule''s error.{{ end }}'
      description: '`clearwell alarms` says what was seen and what to do, and acknowledges it.'
  - uid: clearwell-forecast-breach
    title: Forecast breach
    condition: C
    data:
    - refId: A
      datasourceUid: clearwell
      relativeTimeRange:
        from: 60
        to: 0
      model:
        refId: A
        datasource:
          type: influxdb
          uid: clearwell
        rawQuery: true
        query: SELECT last("standing") AS "standing" FROM "current" WHERE time > now() - 1d GROUP BY "plant",
          "kind", "simulated"
        resultFormat: time_series
        alias: $col
    - refId: B
      datasourceUid: __expr__
      relativeTimeRange:
        from: 0
        to: 0
      model:
        refId: B
        datasource:
          type: __expr__
          uid: __expr__
        type: reduce
        expression: A
        reducer: last
    - refId: C
      datasourceUid: __expr__
      relativeTimeRange:
        from: 0
        to: 0
      model:
        refId: C
        datasource:
          type: __expr__
          uid: __expr__
        type: threshold
        expression: B
        conditions:
        - evaluator:
            type: gt
            params:
            - 3
    for: 2m
    noDataState: OK
    execErrState: Alerting
    labels:
      severity: critical
    annotations:
      summary: '{{ if $labels.plant }}The newest forecast for {{ $labels.plant }}{{ if eq $labels.simulated
        "true" }} (simulated){{ end }} is beyond a limit.{{ else }}Forecast breach cannot be evaluated:
        check InfluxDB, and the rule''s error.{{ end }}'
      description: Open the plant's dashboard for the forecast, its age and any advice.
  - uid: clearwell-stale-data
    title: Stale data
    condition: C
    data:
    - refId: A
      datasourceUid: clearwell
      relativeTimeRange:
        from: 60
        to: 0
      model:
        refId: A
        datasource:
          type: influxdb
          uid: clearwell
        rawQuery: true
        query: SELECT last("listed") * last("standing"::float) * last("usable"::float) AS "status" FROM
          "current" WHERE time > now() GROUP BY "plant", "kind", "simulated" fill(0)
        resultFormat: time_series
        alias: $col
    - refId: B
      datasourceUid: __expr__
      relativeTimeRange:
        from: 0
        to: 0
      model:
        refId: B
        datasource:
          type: __expr__
          uid: __expr__
        type: reduce
        expression: A
        reducer: last
    - refId: C
      datasourceUid: __expr__
      relativeTimeRange:
        from: 0
        to: 0
      model:
        refId: C
        datasource:
          type: __expr__
          uid: __expr__
        type: threshold
        expression: B
        conditions:
        - evaluator:
            type: lt
            params:
            - 1
    for: 2m
    noDataState: Alerting
    execErrState: Alerting
    labels:
      severity: warning
    annotations:
      summary: '{{ if $labels.plant }}{{ $labels.plant }}{{ if eq $labels.simulated "true" }} (simulated){{
        end }} has no current forecast from usable readings.{{ else }}No recorder lists any plant, or
        InfluxDB fails the query.{{ end }}'
      description: Do not rely on its forecast or advice. `clearwell status` names the cause.
  - uid: clearwell-silent-service
    title: Silent service
    condition: C
    data:
    - refId: A
      datasourceUid: clearwell
      relativeTimeRange:
        from: 60
        to: 0
      model:
        refId: A
        datasource:
          type: influxdb
          uid: clearwell
        rawQuery: true
        query: SELECT last("silent") AS "silent" FROM "replica" WHERE time > now() - 1m GROUP BY "service",
          "shard"
        resultFormat: time_series
        alias: $col
    - refId: B
      datasourceUid: __expr__
      relativeTimeRange:
        from: 0
        to: 0
      model:
        refId: B
        datasource:
          type: __expr__
          uid: __expr__
        type: reduce
        expression: A
        reducer: last
    - refId: C
      datasourceUid: __expr__
      relativeTimeRange:
        from: 0
        to: 0
      model:
        refId: C
        datasource:
          type: __expr__
          uid: __expr__
        type: threshold
        expression: B
        conditions:
        - evaluator:
            type: gt
            params:
            - 0
    for: 2m
    noDataState: Alerting
    execErrState: Alerting
    labels:
      severity: critical
    annotations:
      summary: '{{ if $labels.service }}Shard {{ $labels.shard }} of the {{ $labels.service }}{{ else
        }}The recorder{{ end }} is not being heard.'
      description: If all are silent, check the recorder's shard 0, the broker and InfluxDB.
  - uid: clearwell-tripped-interlock
    title: Tripped interlock
    condition: C
    data:
    - refId: A
      datasourceUid: clearwell
      relativeTimeRange:
        from: 60
        to: 0
      model:
        refId: A
        datasource:
          type: influxdb
          uid: clearwell
        rawQuery: true
        query: SELECT last("alarm") AS "alarm" FROM "interlock" WHERE time > now() - 2d GROUP BY "plant",
          "kind", "simulated", "actuator"
        resultFormat: time_series
        alias: $col
    - refId: B
      datasourceUid: __expr__
      relativeTimeRange:
        from: 0
        to: 0
      model:
        refId: B
        datasource:
          type: __expr__
          uid: __expr__
        type: reduce
        expression: A
        reducer: last
    - refId: C
      datasourceUid: __expr__
      relativeTimeRange:
        from: 0
        to: 0
      model:
        refId: C
        datasource:
          type: __expr__
          uid: __expr__
        type: threshold
        expression: B
        conditions:
        - evaluator:
            type: gt
            params:
            - 0
    for: 0s
    noDataState: OK
    execErrState: Alerting
    labels:
      severity: critical
    annotations:
      summary: '{{ if $labels.plant }}{{ $labels.actuator }} at {{ $labels.plant }}{{ if eq $labels.simulated
        "true" }} (simulated){{ end }} has tripped or been overridden.{{ else }}Tripped interlock cannot
        be evaluated: check InfluxDB, and the rule''s error.{{ end }}'
      description: It is not in automatic, and will not return by itself. `clearwell mode` gives the reason,
        and an operator's order clears this.
