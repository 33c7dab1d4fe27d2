"""Working out links: grouping records by equal values, and giving groups keys that last from run to run."""
