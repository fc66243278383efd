"""Tables of raw recordings."""
