"""The calls that `parker_stream` exports. They do what the commands do, on a program's own records."""
