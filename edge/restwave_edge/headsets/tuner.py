"""Opening the right stream, in the light of what earlier ones did."""

from restwave_edge.config import EdgeConfig
from restwave_edge.headsets.description import Description
from restwave_edge.headsets.discovery import Discovery
from restwave_edge.headsets.layout import choose_stream
from restwave_edge.headsets.stream import PROBATION_S, Stream
from restwave_edge.timing import Timing

# Long enough for a wrong rate to show again, before it can spoil one session after another.
_SECOND_PROBATION_S = 30.0


class Tuner:
    def __init__(self, config: EdgeConfig, timing: Timing) -> None:
        self._config, self._timing = config, timing
        self._discovery = Discovery(timing.resolve_s)
        self._finished: str | None = None
        self._distrusted: str | None = None

    def open(self, like: Description | None = None) -> Stream:
        """With `like`, only that headset will do: a session must not go on with someone else's."""
        streams = [
            stream
            for stream in self._discovery.look()
            if stream.uid != self._finished
            and (not like or (stream.name, stream.host) == (like.name, like.host))
        ]
        chosen = choose_stream(streams, self._config)
        probation_s = _SECOND_PROBATION_S if chosen.uid == self._distrusted else PROBATION_S
        self._distrusted = None
        return Stream(self._discovery, chosen, self._config, self._timing, probation_s)

    def pass_over(self, stream: Description) -> None:
        """For a player that has finished but not yet closed."""
        self._finished = stream.uid

    def distrust(self, stream: Description) -> None:
        self._distrusted = stream.uid
