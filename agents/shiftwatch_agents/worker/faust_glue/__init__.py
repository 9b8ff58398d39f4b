"""The one package that reaches into the private parts of Faust and aiokafka.

Faust keeps the consumer group, the assignment of partitions with their changelogs, the agents and
the tables. What plugs into it here:

- `transport`: the group's consumer, with our connection settings and without its own fetching.
- `fetcher`: one Faust message for each fetched batch, from the position that its task asks for.
- `tables`: a store of tasks, recovered partition by partition.
- `transactions`: one transactional producer for each task.
"""
