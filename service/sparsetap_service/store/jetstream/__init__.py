"""The cluster's store, on NATS JetStream. It needs the extra `cluster`.

The streams are divided into partitions, and `partition.PartitionStore` is the `Store` of one. Opening it takes
the partition over: every write is a compare-and-set, so the store that was open before can write no more.
"""
