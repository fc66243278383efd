"""From windows to a session's result."""
