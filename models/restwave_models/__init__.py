"""Training, evaluation and the shipped bundles. Internal: the public API is `restwave`."""
