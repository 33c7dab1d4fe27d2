"""The daemon under `[links]`: a stage before the classes that is partitioned by the record's name.

It stores each record with its links, and alone judges versions, deletions, snapshots and expiry. It then sends *moves*
to the classes, which obey without checking. All of one record's moves come from one partition, so they stay in order.

Both stages share the routed topic, the changelog and the ledgers. So a partition is owned, restored and fenced as one.
"""
