"""Everything that crosses the network: pairing, certificates, bundles, messages and raw EEG."""
