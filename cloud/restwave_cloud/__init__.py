"""Ingest, storage, API and pages. Internal: the public API is `restwave`."""
