"""Covariances between sites and linear models on them, in NumPy and again as ONNX graphs."""
