"""Speed and memory. docs/performance.md has the figures."""

import restwave_shared  # noqa: F401  It turns off onnxruntime's telemetry, which has to precede that import.
