"""Pure repair: no I/O, clock, global randomness or metrics."""
