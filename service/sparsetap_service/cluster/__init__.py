"""Several instances that share the streams through NATS. It needs the extra `cluster`.

Each partition is a *seat*, and so is the connection to the broker. JetStream pins one instance to a seat. That
instance claims it, and runs an ordinary hub for it. The others reach that hub by calls over NATS.

A pin only says who should try. What keeps the data right is the claim, on which the store's writes are conditional.
"""
