"""The cluster's store, on NATS JetStream. It needs the extra `cluster`.

The streams are divided into partitions, and `partition.PartitionStore` is the `Store` of one. Opening it takes
the partition over: what a recovery reads is written by compare-and-set, so the store before can change none of it.
"""
