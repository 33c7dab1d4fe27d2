"""From CSV files and workbooks to rows."""
