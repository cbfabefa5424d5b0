"""The read path: statuses and models, snapshots, and what is still to be published."""
