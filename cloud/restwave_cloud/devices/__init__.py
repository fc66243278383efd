"""Edge devices: their certificates, pairing, presence, and whose they were when."""
