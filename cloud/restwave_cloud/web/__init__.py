"""HTTP: the application, and what all routes and pages share."""
