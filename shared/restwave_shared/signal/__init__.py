"""The one signal path, for training, live streams and files."""
