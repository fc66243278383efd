"""A simulated headset."""

from restwave_edge.simulator.eeg import simulate

__all__ = ["simulate"]
