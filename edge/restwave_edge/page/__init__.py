"""The patient's page, served on this machine only."""
