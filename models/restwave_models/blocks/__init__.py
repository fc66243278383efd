"""Layers and transforms that the papers' architectures are built from. All export to ONNX."""
