"""The state folder: all that the device must still know after losing power."""
