"""The streams themselves, with no sockets and no SQL. Other packages use `fleet.Fleet` and its hubs.

    Block -> admission -> counters (order, gaps) -> journal record -> group commit -> acknowledgement
                                                                                   -> learner -> model

Every change to a stream is an entry in its journal, and the learner is fed only records that have been
stored. So a restart, which feeds it the same records, arrives at the same state.
"""
