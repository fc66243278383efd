"""What all PyTorch architectures share: options, the training loop and export."""
