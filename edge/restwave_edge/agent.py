"""The edge agent: its parts, started and stopped together."""

import contextlib
from pathlib import Path
from typing import Self

from restwave_edge.config import EdgeConfig
from restwave_edge.delivery.dispatcher import Dispatcher
from restwave_edge.delivery.uplink import Presence
from restwave_edge.delivery.uploader import Uploader
from restwave_edge.recorder import Recorder
from restwave_edge.status import Live, Reporter, Status, status_of
from restwave_edge.storage.database import sole_agent
from restwave_edge.storage.state import open_state
from restwave_edge.timing import Timing
from restwave_edge.worker import Worker
from restwave_shared.bundle import Bundle, Library
from restwave_shared.results import Indication
from restwave_shared.sites import Site


class Agent:
    """Runs in threads of this process, from entering it to leaving it.

    It scores with `bundle` if there is one, and else with the bundle of the library that fits the headset.
    """

    def __init__(
        self,
        state_dir: Path,
        library: Library,
        config: EdgeConfig | None = None,
        *,
        bundle: Bundle | None = None,
        timing: Timing | None = None,
    ) -> None:
        self.state_dir, self.config = state_dir, config or EdgeConfig()
        self._library, self._bundle, self._timing = library, bundle, timing or Timing()

    def __enter__(self) -> Self:
        with contextlib.ExitStack() as stack:
            self.state = stack.enter_context(open_state(self.state_dir, self.config.raw_limit_mb * 1e6))
            stack.enter_context(sole_agent(self.state_dir))
            self.state.spool.tidy()
            for worker in self._assemble():
                worker.start()
                stack.callback(worker.stop)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def live(self) -> Live:
        activity, uplink = self.recorder.activity, self._dispatcher.uplink
        return Live(
            phase=activity.phase,
            headset_problem=activity.problem,
            connected=bool(uplink and uplink.connected),
            connection_problem=uplink.problem if uplink else None,
        )

    def status(self) -> Status:
        return status_of(self.state, self.live())

    def shown_indication(self) -> Indication | None:
        """The latest session's, and only if the clinician has chosen that this patient sees it."""
        outcome, pairing = self.recorder.activity.outcome, self.state.pairings.current()
        if not outcome or not pairing or outcome.pairing_id != pairing.id or outcome.left_to_cloud:
            return None
        return outcome.result.indication if pairing.settings.show_result else None

    def _assemble(self) -> list[Worker]:
        """In the order of starting. The recorder stops first, so that its last messages can still leave."""
        state, timing = self.state, self._timing
        self.recorder = Recorder(state, self.config, self._bundle_for, timing)
        models = tuple(bundle.name for bundle in ([self._bundle] if self._bundle else self._library.bundles))
        self._dispatcher = Dispatcher(
            state, Presence(models, lambda: self.recorder.activity.in_session), timing
        )
        state.outbox.on_change = self._dispatcher.wake
        return [
            Reporter(state, self.live, timing),
            self._dispatcher,
            Uploader(state, self._dispatcher.consent_is_fresh, timing),
            self.recorder,
        ]

    def _bundle_for(self, sites: tuple[Site, ...]) -> Bundle | None:
        return self._bundle or self._library.for_sites(sites)
