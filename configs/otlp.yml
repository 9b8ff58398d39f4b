# An example for OpenTelemetry. It reads what the collector's Kafka exporter writes, with the
# encoding otlp_proto (its default) or otlp_json. docs/formats.md lists the fields.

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
