"""The whole product on one machine: headset, edge agent, broker, ingest, API and pages."""
