"""From whole files to classes of records, with a report of what could not be read."""
