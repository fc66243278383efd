"""Reading and writing EEG files. docs/files.md lists the formats and the limits."""

from restwave_shared.files.edf_writer import write_edf
from restwave_shared.files.formats import SUFFIXES, channel_labels, read_recording
from restwave_shared.files.options import ReadOptions

__all__ = ["SUFFIXES", "ReadOptions", "channel_labels", "read_recording", "write_edf"]
