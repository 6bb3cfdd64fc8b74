# Prometheus alert rules for skyseg. They serve every imager whose view is scraped at /metrics.
groups:
  - name: skyseg
    rules:
      - alert: SkysegImagerDown
        expr: skyseg_healthy == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "The imager {{ $labels.imager }} sends no frames, and not because of night."
          description: "Its page, at {{ $labels.instance }}, says why."

      # A view that is down serves no metrics, so it is known by having served them within the week.
      - alert: SkysegViewDown
        expr: up == 0 and on (job, instance) present_over_time(skyseg_up[7d])
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "The view at {{ $labels.instance }} does not answer."
          description: "Its machine may be off, and the imager with it."

      - alert: SkysegPartFailing
        expr: skyseg_fault{part!="pyranometer"} == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The part `{{ $labels.part }}` of {{ $labels.imager }} has a fault."
          description: "The page, at {{ $labels.instance }}, says what to do."

      # These two go by the share of the time, so that a moment without the flag does not begin the wait again.
      - alert: SkysegWindowDirty
        expr: avg_over_time(skyseg_flag{flag="dirty_window"}[30m]) > 0.5
        for: 2h
        labels: {severity: warning}
        annotations:
          summary: "The window of {{ $labels.imager }} stays dirty."
          description: "Wipe it clean."

      - alert: SkysegViewObstructed
        expr: avg_over_time(skyseg_flag{flag="obstructed"}[15m]) > 0.5
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "Something keeps blocking the view of {{ $labels.imager }}."
          description: "Clear the window, and what stands before it."

      - alert: SkysegPyranometerDoubted
        expr: skyseg_fault{part="pyranometer"} == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The pyranometer of {{ $labels.imager }} is silent or doubted."
          description: "Check its dome, its wiring and its scale."

      # It does not wait, as the drop would not.
      - alert: SkysegDropLikely
        expr: skyseg_drop_probability{ahead_s="300"} >= 0.6
        labels: {severity: info}
        annotations:
          summary: "The sunlight at {{ $labels.imager }} is likely to drop within five minutes."
          description: "The chance is {{ $value | humanizePercentage }}."
