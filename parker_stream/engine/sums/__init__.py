"""Rule sets with sums: most classes are mended by solving for a few terms, and Z3 takes the others."""
