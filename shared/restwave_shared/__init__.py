"""What edge, cloud and training must agree on. Internal: the public API is `restwave`."""

import os

# onnxruntime's wheels otherwise keep a device id and report to Microsoft. It reads this once, on import.
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
