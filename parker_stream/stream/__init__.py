"""`run` and `replay`, and in the folders below, the parts that they are made of."""
