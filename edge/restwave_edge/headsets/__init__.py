"""From what a headset's bridge puts on LSL to chunks of EEG in microvolts."""
