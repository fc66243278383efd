"""What needs a clinician's attention. docs/alerts.md states the rules."""
