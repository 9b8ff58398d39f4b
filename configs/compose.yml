# The worker and the tail of docker-compose.yml. They read records such as this one, keyed by
# merchant:   {"status": "declined", "method": "card", "country": "DE"}

app: shop
kafka:
  brokers: kafka:19092
web:
  host: 0.0.0.0                  # of the container; compose publishes it on loopback only
  port: 6066
  public_url: http://localhost:6066

monitors:
  failures:
    topic: payments
    kind: rate
    value: status
    match: {in: [declined, error]}
    incidents: {by: [method, country]}
