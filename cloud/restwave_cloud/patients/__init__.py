"""Patients, their care teams, carers and consents, and who may see what of them."""
