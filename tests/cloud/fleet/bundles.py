"""Bundles for the registry."""

import tempfile
from pathlib import Path
from uuid import uuid4

from restwave_shared.bundle import MANIFEST_FILE
from tests.support.signals import power_bundle


def bundle_files(**options):
    """The multipart fields of a small bundle that no other test has."""
    with tempfile.TemporaryDirectory() as folder:
        bundle = power_bundle(Path(folder), **{"name": f"test-{uuid4().hex[:8]}"} | options)
        files = {"manifest": (MANIFEST_FILE, Path(folder, MANIFEST_FILE).read_bytes())}
    return files | ({"model": ("model.onnx", bundle.model)} if bundle.model else {})


def upload(clinic, **options):
    answer = clinic.admin.post("bundles", files=bundle_files(**options))
    assert answer.status_code == 201, answer.text
    return answer.json()


def roll_out(clinic, bundle, *device_ids):
    body = {"bundle_id": bundle["id"], "devices": list(device_ids) or "all"}
    return clinic.admin.call("POST", "rollouts", body)


def roll_back(clinic, rollout):
    return clinic.admin.call("POST", f"rollouts/{rollout['id']}/roll-back")
