"""From one message or JSON object to rows, change events included."""
