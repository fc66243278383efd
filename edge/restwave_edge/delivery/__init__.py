"""Everything that crosses the network: pairing, messages and raw EEG."""
