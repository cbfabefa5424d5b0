"""Several instances that share the streams through NATS. It needs the extra `cluster`.

There is a lease on each partition, and one on the connection to the broker. JetStream elects an instance for each
lease. That instance writes a claim, and runs an ordinary hub or bridge. The others reach it by calls over NATS.

An election only says who should try. What keeps the data right is the claim, which is a fencing token: the store's
writes are conditional on it.
"""
