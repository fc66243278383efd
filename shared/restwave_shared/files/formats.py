"""Telling which format a file is in, and handing it to that format's reader."""

from pathlib import Path

from restwave_shared.errors import RestwaveError
from restwave_shared.files.edf import read_edf
from restwave_shared.files.options import ReadOptions
from restwave_shared.recording import Recording


def read_recording(path: Path | str, options: ReadOptions = ReadOptions()) -> Recording:  # noqa: B008
    """Open a recording. Its samples are read when they are asked for, so the file has to stay until then."""
    try:
        return read_edf(Path(path), options)
    except OSError as error:
        raise RestwaveError(f"The file cannot be read: {error.strerror}.") from error
