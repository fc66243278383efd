"""What edge, cloud and training must agree on. Internal: the public API is `restwave`."""
