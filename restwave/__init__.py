"""Edge-to-cloud monitoring of depression from EEG."""
