# promtool test rules deploy/prometheus/rules_test.yml
rule_files: [rules.yml]

tests:
  - name: an overload fires once for two workers, and outlasts a dip
    interval: 1m
    input_series:
      - series: mfdstream_state{job="j", region="city", window_minutes="10", instance="a", state="oversaturated"}
        values: 0x4 1x4 0x4 1x4 0x40
      - series: mfdstream_state{job="j", region="city", window_minutes="10", instance="b", state="oversaturated"}
        values: 0x4 1x4 0x4 1x4 0x40
      - series: mfdstream_leading_window{job="j", region="city", window_minutes="10", instance="a"}
        values: 1x60
      - series: mfdstream_leading_window{job="j", region="city", window_minutes="10", instance="b"}
        values: 1x60
    alert_rule_test:
      - {eval_time: 4m, alertname: RegionOversaturated, exp_alerts: []}
      - eval_time: 5m
        alertname: RegionOversaturated
        exp_alerts:
          - exp_labels: {job: j, region: city, severity: critical}
            exp_annotations: {summary: "city is past its tipping point"}
      - eval_time: 13m
        alertname: RegionOversaturated
        exp_alerts:
          - exp_labels: {job: j, region: city, severity: critical}
            exp_annotations: {summary: "city is past its tipping point"}
      - eval_time: 34m
        alertname: RegionOversaturated
        exp_alerts:
          - exp_labels: {job: j, region: city, severity: critical}
            exp_annotations: {summary: "city is past its tipping point"}
      - {eval_time: 36m, alertname: RegionOversaturated, exp_alerts: []}
      - eval_time: 5m
        alertname: RegionCritical
        exp_alerts:
          - exp_labels: {job: j, region: city, severity: warning}
            exp_annotations: {summary: "city is close to its tipping point, or past it"}

  - name: only the leading window counts, and critical is not yet an overload
    interval: 1m
    input_series:
      - series: mfdstream_leading_window{job="j", region="city", window_minutes="10"}
        values: 1x60
      - series: mfdstream_leading_window{job="j", region="city", window_minutes="60"}
        values: 0x60
      - series: mfdstream_state{job="j", region="city", window_minutes="60", state="oversaturated"}
        values: 1x60
      - series: mfdstream_state{job="j", region="city", window_minutes="10", state="critical"}
        values: 0x4 1x9
    alert_rule_test:
      - {eval_time: 4m, alertname: RegionCritical, exp_alerts: []}
      - eval_time: 5m
        alertname: RegionCritical
        exp_alerts:
          - exp_labels: {job: j, region: city, severity: warning}
            exp_annotations: {summary: "city is close to its tipping point, or past it"}
      - {eval_time: 10m, alertname: RegionOversaturated, exp_alerts: []}

  - name: unknown fires, but not while warming up
    interval: 1m
    input_series:
      - series: mfdstream_leading_window{job="j", region="city", window_minutes="10"}
        values: 1x60
      - series: mfdstream_state{job="j", region="city", window_minutes="10", state="unknown"}
        values: 1x20
      - series: mfdstream_flag{job="j", region="city", window_minutes="10", flag="warming_up"}
        values: 1x9 0x10
    alert_rule_test:
      - {eval_time: 11m, alertname: RegionUnknown, exp_alerts: []}
      - eval_time: 12m
        alertname: RegionUnknown
        exp_alerts:
          - exp_labels: {job: j, region: city, severity: critical}
            exp_annotations: {summary: "city has no number that can be trusted; see its flags"}

  - name: stale fires when no worker has a recent window
    interval: 1m
    input_series:
      - series: mfdstream_stale{job="j", region="city", window_minutes="10", instance="a"}
        values: 1x20
      - series: mfdstream_stale{job="j", region="city", window_minutes="10", instance="b"}
        values: 0x9 1x10
      - series: mfdstream_state{job="j", region="city", window_minutes="10", instance="a", state="unknown"}
        values: 1x20
      - series: mfdstream_leading_window{job="j", region="city", window_minutes="10", instance="a"}
        values: 1x20
    alert_rule_test:
      - {eval_time: 12m, alertname: RegionUnknown, exp_alerts: []}
      - {eval_time: 11m, alertname: RegionStale, exp_alerts: []}
      - eval_time: 12m
        alertname: RegionStale
        exp_alerts:
          - exp_labels: {job: j, region: city, severity: critical}
            exp_annotations: {summary: "city has no recent window"}

  - name: one ready worker is enough, and none at all fires too
    interval: 1m
    input_series:
      - series: mfdstream_ready{job="j", instance="a"}
        values: 0x14 stale
      - series: mfdstream_ready{job="j", instance="b"}
        values: 1x9 0x4 stale
    alert_rule_test:
      - {eval_time: 11m, alertname: NoWorkerReady, exp_alerts: []}
      - eval_time: 12m
        alertname: NoWorkerReady
        exp_alerts:
          - exp_labels: {job: j, severity: critical}
            exp_annotations: {summary: "No worker is up and ready"}
      - eval_time: 18m
        alertname: NoWorkerReady
        exp_alerts:
          - exp_labels: {job: j, severity: critical}
            exp_annotations: {summary: "No worker is up and ready"}

  - name: a site that dies is named, while another lives
    interval: 1m
    input_series:
      - series: mfdstream_ready{job="north", instance="a"}
        values: 1x9 stale
      - series: mfdstream_ready{job="south", instance="b"}
        values: 1x200
    alert_rule_test:
      - {eval_time: 11m, alertname: NoWorkerReady, exp_alerts: []}
      - eval_time: 3h
        alertname: NoWorkerReady
        exp_alerts:
          - exp_labels: {job: north, severity: critical}
            exp_annotations: {summary: "No worker is up and ready"}

  - name: so is a Prometheus that has never seen a worker
    alert_rule_test:
      - eval_time: 3m
        alertname: NoWorkerReady
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: "No worker is up and ready"}

  - name: a burst is no lag
    interval: 1m
    input_series:
      - series: mfdstream_consumer_lag_records{job="j", topic="reads", partition="0"}
        values: 0 90000 0x7 90000x20
    alert_rule_test:
      - {eval_time: 12m, alertname: ConsumerLagging, exp_alerts: []}
      - eval_time: 25m
        alertname: ConsumerLagging
        exp_alerts:
          - exp_labels: {job: j, topic: reads, severity: warning}
            exp_annotations: {summary: "The workers stay behind on reads"}

  - name: refused and late input fire from 5%
    interval: 1m
    input_series:
      - series: mfdstream_accepted_records_total{job="j", kind="reads"}
        values: 0+1000x60
      - series: mfdstream_rejected_records_total{job="j", reason="bad_time"}
        values: 0+40x29 1200+100x30
      - series: mfdstream_late_records_total{job="j", kind="reads"}
        values: 0+40x29 1200+100x30
    alert_rule_test:
      - {eval_time: 29m, alertname: InputRejected, exp_alerts: []}
      - {eval_time: 29m, alertname: ReadsLate, exp_alerts: []}
      - eval_time: 50m
        alertname: InputRejected
        exp_alerts:
          - exp_labels: {job: j, severity: warning}
            exp_annotations: {summary: "Over 5% as much input is refused as is taken; see the topic of rejects"}
      - eval_time: 50m
        alertname: ReadsLate
        exp_alerts:
          - exp_labels: {job: j, severity: warning}
            exp_annotations: {summary: "Over 5% of reads come after the grace period; the log names the cameras"}

  - name: coverage and the model's age
    interval: 1m
    input_series:
      - series: mfdstream_leading_window{job="j", region="city", window_minutes="10"}
        values: 1x60
      - series: mfdstream_coverage{job="j", region="city", window_minutes="10"}
        values: 0.85x19 0.7x20
      - series: mfdstream_model_age_seconds{job="j", region="city"}
        values: 7775400+60x30
    alert_rule_test:
      - {eval_time: 29m, alertname: CoverageFalling, exp_alerts: []}
      - eval_time: 30m
        alertname: CoverageFalling
        exp_alerts:
          - exp_labels: {job: j, region: city, severity: warning}
            exp_annotations: {summary: "Silent cameras cost city over a fifth of its reads"}
      - {eval_time: 10m, alertname: ModelOld, exp_alerts: []}
      - eval_time: 11m
        alertname: ModelOld
        exp_alerts:
          - exp_labels: {job: j, region: city, severity: info}
            exp_annotations: {summary: "The model of city is over 90 days old; fit it again"}

  - name: faulty sensors
    interval: 1m
    input_series:
      - series: mfdstream_faulty_cameras{job="j", region="city", fault="weak"}
        values: 0x9 2x70
      - series: mfdstream_flag{job="j", region="city", window_minutes="10", flag="frozen_feed"}
        values: 0x9 1x20
      - series: mfdstream_flag{job="j", region="city", window_minutes="10", flag="flow_disagrees"}
        values: 0x9 1x40
    alert_rule_test:
      - {eval_time: 39m, alertname: ReadsInDoubt, exp_alerts: []}
      - eval_time: 40m
        alertname: ReadsInDoubt
        exp_alerts:
          - exp_labels: {job: j, region: city, flag: flow_disagrees, severity: warning}
            exp_annotations: {summary: "The reads of city are flagged flow_disagrees, and that is not corrected"}
      - {eval_time: 69m, alertname: CamerasFaulty, exp_alerts: []}
      - eval_time: 70m
        alertname: CamerasFaulty
        exp_alerts:
          - exp_labels: {job: j, region: city, fault: weak, severity: info}
            exp_annotations: {summary: "city has cameras with the fault weak; the page names them"}
      - {eval_time: 19m, alertname: FeedLeftOut, exp_alerts: []}
      - eval_time: 20m
        alertname: FeedLeftOut
        exp_alerts:
          - exp_labels: {job: j, region: city, severity: warning}
            exp_annotations: {summary: "The congestion feed of city is frozen, odd, or contradicts the journeys"}

  - name: a model that no longer fits
    interval: 1m
    input_series:
      - series: mfdstream_flag{job="j", region="city", flag="model_drift"}
        values: 0x9 1x90
    alert_rule_test:
      - {eval_time: 1h, alertname: ModelOutdated, exp_alerts: []}
      - eval_time: 75m
        alertname: ModelOutdated
        exp_alerts:
          - exp_labels: {job: j, region: city, flag: model_drift, severity: warning}
            exp_annotations: {summary: "The model of city is flagged model_drift; fit it again"}
