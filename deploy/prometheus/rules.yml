# Add this file to rule_files, and scrape every worker of a site under one job.
# The workers all report the whole site, so the rules take the highest and never the sum.
groups:
  - name: mfdstream-traffic
    rules:
      - alert: RegionOversaturated
        expr: |
          max by (job, region) (
            mfdstream_state{state="oversaturated"} == 1
            and ignoring (state) mfdstream_leading_window == 1
          )
        keep_firing_for: 15m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.region }} is past its tipping point"

      - alert: RegionCritical
        expr: |
          max by (job, region) (
            mfdstream_state{state=~"critical|oversaturated"} == 1
            and ignoring (state) mfdstream_leading_window == 1
          )
        keep_firing_for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.region }} is close to its tipping point, or past it"

      - alert: RegionUnknown
        expr: |
          max by (job, region) (
            mfdstream_state{state="unknown"} == 1
            and ignoring (state) mfdstream_leading_window == 1
            unless ignoring (state, flag) mfdstream_flag{flag="warming_up"} == 1
            unless ignoring (state) mfdstream_stale == 1
          )
        for: 2m
        keep_firing_for: 15m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.region }} has no number that can be trusted; see its flags"

      - alert: RegionStale
        expr: min by (job, region) (mfdstream_stale) == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.region }} has no recent window"

  - name: mfdstream-pipeline
    rules:
      # A site whose workers are all gone has no series, so the last week says which sites there are.
      - alert: NoWorkerReady
        expr: |
          (max by (job) (last_over_time(mfdstream_ready[7d])) unless max by (job) (mfdstream_ready) == 1)
          or absent_over_time(mfdstream_ready[7d])
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "No worker is up and ready"

      # The lag of a moment says little. The least over five minutes does.
      - alert: ConsumerLagging
        expr: max by (job, topic) (min_over_time(mfdstream_consumer_lag_records[5m])) > 10000
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The workers stay behind on {{ $labels.topic }}"

      - alert: InputRejected
        expr: |
          max by (job) (sum without (reason) (rate(mfdstream_rejected_records_total[10m])))
          > 0.05 * max by (job) (sum without (kind) (rate(mfdstream_accepted_records_total[10m])))
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Over 5% as much input is refused as is taken; see the topic of rejects"

      - alert: ReadsLate
        expr: |
          max by (job) (rate(mfdstream_late_records_total{kind="reads"}[10m]))
          > 0.05 * max by (job) (rate(mfdstream_accepted_records_total{kind="reads"}[10m]))
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Over 5% of reads come after the grace period; the log names the cameras"

      - alert: CoverageFalling
        expr: min by (job, region) (mfdstream_coverage and mfdstream_leading_window == 1) < 0.8
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Silent cameras cost {{ $labels.region }} over a fifth of its reads"

      - alert: CamerasFaulty
        expr: max by (job, region, fault) (mfdstream_faulty_cameras) > 0
        for: 1h
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.region }} has cameras with the fault {{ $labels.fault }}; the page names them"

      - alert: FeedLeftOut
        expr: max by (job, region) (mfdstream_flag{flag=~"frozen_feed|feed_disagrees|feed_out_of_step|odd_congestion"}) == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The congestion feed of {{ $labels.region }} is frozen, odd, or contradicts the journeys"

      - alert: ReadsInDoubt
        expr: max by (job, region, flag) (mfdstream_flag{flag=~"flow_disagrees|journeys_disagree|repeated_reads|unmatched_plates"}) == 1
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "The reads of {{ $labels.region }} are flagged {{ $labels.flag }}, and that is not corrected"

      - alert: ModelOutdated
        expr: max by (job, region, flag) (mfdstream_flag{flag=~"model_drift|simulated_model|unknown_cameras"}) == 1
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "The model of {{ $labels.region }} is flagged {{ $labels.flag }}; fit it again"

      - alert: ModelOld
        expr: max by (job, region) (mfdstream_model_age_seconds) > 90 * 86400
        labels: {severity: info}
        annotations:
          summary: "The model of {{ $labels.region }} is over 90 days old; fit it again"
