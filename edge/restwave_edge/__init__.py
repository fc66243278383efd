"""The agent beside the headset. Internal: the public API is `restwave`."""
