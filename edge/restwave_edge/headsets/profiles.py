"""Headset profiles. They are data: see profiles.toml."""

import re
import tomllib
from functools import cache
from pathlib import Path

from pydantic import BaseModel, ConfigDict

from restwave_edge.headsets.description import SHORTEST_PLAYED_GAP_S, Description
from restwave_shared.errors import RestwaveError


class _Strict(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")


class Signature(_Strict):
    """How a bridge's stream is recognised. Texts are regular expressions, and all that is given must fit."""

    name: str = ".*"
    type: str = ".*"
    source_id: str = ".*"
    labels: str = ".*"
    channel_count: int | None = None
    bare_channels: bool | None = None

    def fits(self, stream: Description) -> bool:
        labels = ",".join(channel.label for channel in stream.channels)
        texts = [
            (self.name, stream.name),
            (self.type, stream.type),
            (self.source_id, stream.source_id),
            (self.labels, labels),
        ]
        return (
            all(re.fullmatch(pattern, text, re.IGNORECASE | re.DOTALL) for pattern, text in texts)
            and self.channel_count in (None, stream.channel_count)
            and self.bare_channels in (None, stream.bare_channels)
        )


class Profile(_Strict):
    name: str
    title: str
    """For the patient."""
    detect: Signature | None = None
    channel_counts: tuple[int, ...] = ()
    """Where given, a stream with another number of channels is not raw EEG."""
    eeg_channels: int | None = None
    """Where given, only this many of the first channels are EEG."""
    layouts: tuple[str, ...] = ()
    """The maker's order of sites. It is used for unlabelled channels only if the user names the profile."""
    unit: str | None = None
    """Taken where the stream declares none."""
    rails_uv: tuple[float, float] | None = None
    gap_tolerance_s: float = 1.5
    """The default is longer than the one-second bursts of BrainFlow bridges, so jitter is not a gap."""


PLAYER = Profile(name="player", title="Played recording", gap_tolerance_s=SHORTEST_PLAYED_GAP_S / 2)


@cache
def profiles() -> dict[str, Profile]:
    tables = tomllib.loads(Path(__file__).with_suffix(".toml").read_text("utf-8"))
    return {name: Profile(name=name, **table) for name, table in tables.items()}


def profile_named(name: str) -> Profile:
    if name.lower() not in profiles():
        raise RestwaveError(
            f"There is no headset called {name!r}. The headsets are: {', '.join(profiles())}."
        )
    return profiles()[name.lower()]


def profile_for(stream: Description, named: str | None = None) -> Profile:
    if stream.playback:
        return PLAYER
    if named:
        return profile_named(named)
    detected = (profile for profile in profiles().values() if profile.detect and profile.detect.fits(stream))
    return next(detected, profiles()["generic"])
