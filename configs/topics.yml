# What are customers writing about? Each ticket counts once, for the topic that most of its
# keywords belong to. docs/guides/text.md explains it.
#
#   {"product": "app", "message": "I was charged twice. Please refund me."}

app: support
kafka:
  brokers: localhost:9092
monitors:
  subjects:
    topic: tickets
    kind: mix
    value: message
    key: product
    text:
      # Or a model learnt from labelled texts, as in `model: topics.json`.
      keywords:
        billing: [refund, invoice, charged, payment, credit card, late fee]
        delivery: [parcel, courier, tracking number, delivered, late]
        login: [password, log in, login, locked out, verification code]
        faults: [crash, crashes, error, freezes, blank screen]
    options: {min_change: 0.05}
