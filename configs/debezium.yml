# An example for Debezium's change events of a table `orders`, with the columns shop, status and
# total. They may be JSON, with or without schemas. For Avro or Protobuf, add `schema_registry`.

app: orders
kafka:
  brokers: localhost:9092

monitors:
  order_total:                   # the typical size of a new order, for each shop
    topic: shop.public.orders
    format: debezium             # a column's name finds it in `after`, or else in `before`
    kind: level
    value: total
    where: {op: c}               # c is an insert, u an update, d a delete, r a snapshot's read
    key: shop
    time: source.ts_ms

  cancellations:                 # the share of an open order's updates that cancel it
    topic: shop.public.orders
    format: debezium
    kind: rate
    value: after.status
    match: cancelled
    where: {op: u, before.status: open}   # in PostgreSQL, `before` needs REPLICA IDENTITY FULL
    key: shop
    time: source.ts_ms
