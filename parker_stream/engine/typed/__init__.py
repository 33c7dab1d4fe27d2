"""The typed path: the repair of the common class, with no tally, ballot or search. `TypedPath` is its only entrance."""
