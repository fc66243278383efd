"""A file per architecture. `restwave_models.registry` lists them."""
