"""Which of a file's channels are EEG, and at which sites."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from restwave_shared.errors import RestwaveError
from restwave_shared.files.options import ReadOptions
from restwave_shared.recording import Recording
from restwave_shared.sites import Site, identify_sites, normalise_site

LONGEST_LABEL = 100

_LABELS_SHOWN = 12
_LABEL_LENGTH = 24


@dataclass(frozen=True)
class Channel:
    label: str
    unit: str | None = None
    may_be_eeg: bool = True
    """False where the file says that the channel is something else, whatever its label."""

    def __post_init__(self) -> None:
        # No real label is longer, and matching one of megabytes against patterns would take hours.
        object.__setattr__(self, "label", self.label[:LONGEST_LABEL])


@dataclass(frozen=True)
class Pick:
    """A channel that is kept."""

    row: int
    site: Site
    unit: str | None


@dataclass(frozen=True)
class Opened:
    """A file whose header has been read."""

    channels: Sequence[Channel]
    read: Callable[[Sequence[Pick]], Recording]
    hint: str = ""
    """Added to the error if no channel is named after a site."""

    def recording(self, options: ReadOptions) -> Recording:
        return self.read(_pick(self.channels, options, self.hint))


def _pick(channels: Sequence[Channel], options: ReadOptions, hint: str) -> list[Pick]:
    labels = [channel.label for channel in channels]
    sites: Sequence[Site | None]
    if options.channels is None:
        sites = identify_sites([channel.label if channel.may_be_eeg else "" for channel in channels])
    elif len(options.channels) == len(channels):
        sites = options.channels
    else:
        raise RestwaveError(
            f"--channels has {len(options.channels)} entries, but the file has {len(channels)} channels "
            f"({listed(labels)}). Give one entry for each, with - for a channel to leave out."
        )
    if not any(sites):
        raise RestwaveError(f"{_why_no_site(labels)} {hint}".rstrip())
    return [Pick(row, site, channels[row].unit) for row, site in enumerate(sites) if site]


def _why_no_site(labels: Sequence[str]) -> str:
    if any(_is_bipolar(label) for label in labels):
        return (
            f"The channels are bipolar pairs ({listed(labels)}). Export the recording again with "
            "every electrode against one common reference."
        )
    found = listed(labels) if any(labels) else "all without a label"
    return (
        f"None of the {len(labels)} channels ({found}) is named after a 10-10 site, and Restwave does not "
        "guess where electrodes were. Name each channel's site with --channels, in the file's order, with - "
        "for a channel to leave out."
    )


def _is_bipolar(label: str) -> bool:
    ends = label.split("-")
    return len(ends) == 2 and all(normalise_site(end) for end in ends)


def listed(labels: Sequence[str]) -> str:
    """A file's labels for a message: short, and with nothing that a terminal would obey."""
    shown = ", ".join(printable(label) or "unnamed" for label in labels[:_LABELS_SHOWN])
    return shown + (f" and {len(labels) - _LABELS_SHOWN} more" if len(labels) > _LABELS_SHOWN else "")


def printable(text: str, length: int = _LABEL_LENGTH) -> str:
    shown = "".join(character if character.isprintable() else "?" for character in text[:length])
    return shown + ("…" if len(text) > length else "")
