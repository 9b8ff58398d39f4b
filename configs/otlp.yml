# An example for OpenTelemetry. It reads what the collector's Kafka exporter writes, with the
# encoding otlp_proto (its default) or otlp_json. docs/reference/formats.md lists the fields.

app: telemetry
kafka:
  brokers: localhost:9092

monitors:
  span_errors:                   # the share of requests that fail, for each service
    topic: otlp_spans
    format: otlp_spans           # one event for each span
    kind: rate
    value: status
    match: ERROR
    where: {kind: SERVER}
    key: resource.service.name
    time: end_time

  span_latency:                  # how long a request typically takes, by service and route
    topic: otlp_spans
    format: otlp_spans
    kind: level
    value: duration_ms
    where: {kind: SERVER, attributes.http.route: {exists: true}}
    key: [resource.service.name, attributes.http.route]
    time: end_time

  log_errors:                    # the share of log records that are errors, for each service
    topic: otlp_logs
    format: otlp_logs
    kind: rate
    value: severity
    match: [ERROR, FATAL]
    key: resource.service.name
    time: time

  cpu:                           # a gauge is a level
    topic: otlp_metrics
    format: otlp_metrics         # one event for each data point, at the point's own time
    where: {name: system.cpu.utilization}
    kind: level
    value: value
    key: resource.host.name
    incidents: true

  requests:                      # a sum is a volume, whether it is cumulative or a delta
    topic: otlp_metrics
    format: otlp_metrics
    where: {name: http.server.requests}
    kind: volume
    value: value
    key: resource.host.name

  latency:                       # a histogram gives a quantile
    topic: otlp_metrics
    format: otlp_metrics
    where: {name: http.server.request.duration}
    kind: level
    value: value
    unit: ms
    key: resource.host.name
    incidents: {quantile: 0.9}
