"""The two ways to run the service, as processes that can be killed, with one device behind a relay."""

import contextlib
import os
import signal

import httpx
import psutil
import psycopg

from restwave_edge.delivery.pairing import pair
from tests.faults.headset import SESSION_S
from tests.faults.relay import Relay
from tests.support.clinic import Clinic, User
from tests.support.environment import eventually, free_port
from tests.support.servers import Mosquitto, Postgres
from tests.system.processes import running

_START_S = 180
# It runs as a transaction that wrote windows commits, and waits there while the lock is taken.
_COMMIT_GATE = """
CREATE FUNCTION pass_gate() RETURNS trigger LANGUAGE plpgsql
    AS 'BEGIN PERFORM pg_advisory_xact_lock_shared(1); RETURN NULL; END';
CREATE CONSTRAINT TRIGGER gate AFTER INSERT ON windows INITIALLY DEFERRED
    FOR EACH ROW EXECUTE FUNCTION pass_gate()
"""
_AT_THE_GATE = "FROM pg_locks WHERE locktype = 'advisory' AND objid = 1 AND NOT granted"


class Command:
    """A `restwave` process. `settings` become its RESTWAVE_* variables."""

    def __init__(self, log, *arguments, **settings):
        self.log, self._arguments = log, arguments
        # Blank, and so ignored: a developer's own settings must not point a run at a real service.
        self._env = {name: "" for name in os.environ if name.startswith("RESTWAVE_")}
        self._env |= {f"RESTWAVE_{name.upper()}": str(value) for name, value in settings.items()}
        self._env |= {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        self._stack = contextlib.ExitStack()

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()

    def start(self):
        output = self._stack.enter_context(self.log.open("a"))
        self.process = self._stack.enter_context(running(*self._arguments, env=self._env, stderr=output))

    def kill(self):
        self._stack.close()

    def wait_for(self, check):
        eventually(lambda: self.process.poll() is not None or check(), _START_S)
        assert self.process.poll() is None, self.log.read_text()


def answers(url):
    with contextlib.suppress(httpx.TransportError), User(url) as client:
        return client.get("me").status_code == 401
    return False


class CrashingPostgres(Postgres):
    def crash(self):
        """SIGKILL for the postmaster and all its children, none of which gets to see another die."""
        postmaster = psutil.Process(self.process.pid)
        postmaster.suspend()
        children = postmaster.children()
        for stop in (signal.SIGSTOP, signal.SIGKILL):
            for child in children:
                with contextlib.suppress(psutil.NoSuchProcess):
                    child.send_signal(stop)
        # They must have let go of the shared memory before the next start.
        eventually(lambda: all(child.status() == psutil.STATUS_ZOMBIE for child in children))
        self.process.kill()
        self.process.wait()
        self.process = None

    def recoveries(self):
        return (self.folder / "log").read_text().count("automatic recovery in progress")


class _Deployment:
    def __init__(self, folder):
        self.folder, self.data_dir, self.state_dir = folder, folder / "cloud", folder / "edge"

    def __enter__(self):
        self.folder.mkdir(parents=True, exist_ok=True)
        with contextlib.ExitStack() as stack:
            self._start(stack)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_):
        self._stack.close()

    def recorded_s(self):
        assert self.edge.process.poll() is None, self.edge.log.read_text()
        with contextlib.suppress(httpx.TransportError):
            return self._page.get("state").json()["recorded_s"]
        return None

    def _start(self, stack):
        settings = self._start_servers(stack)
        # The accounts and the pairing are made by a short-lived service, which gives out the relay's port.
        relay_port = free_port()
        self.clinic = stack.enter_context(Clinic(self.data_dir, **settings | {"broker_port": relay_port}))
        key_file = pair(self.state_dir, self.clinic.url, self.clinic.pairing_code()).key_file
        self.clinic.stop()
        self.relay = stack.enter_context(
            Relay(relay_port, settings["broker_port"], self.data_dir / "authority", key_file)
        )
        self._start_cloud(stack, settings | {"data_dir": self.data_dir})
        page_port = free_port()
        self._page = stack.enter_context(User(""))
        self._page.base_url = f"http://127.0.0.1:{page_port}"
        options = ("--unattended", "--session-s", SESSION_S, "--stream", self.name, "--port", page_port)
        self.edge = stack.enter_context(
            Command(self.folder / "edge.log", "edge", "run", *options, edge_state_dir=self.state_dir)
        )
        self.service.wait_for(lambda: answers(self.clinic.url))

    def _serve(self, stack, settings, *options):
        log, port = self.folder / "serve.log", self.clinic.settings.port
        self.service = stack.enter_context(Command(log, "cloud", "serve", *options, port=port, **settings))


class Embedded(_Deployment):
    """One process holds the broker, ingest, SQLite and the API."""

    name = "embedded"

    def _start_servers(self, stack):
        return {"broker_port": free_port()}

    def _start_cloud(self, stack, settings):
        self._serve(stack, settings)


class Separate(_Deployment):
    name = "mosquitto-postgres"

    @contextlib.contextmanager
    def holding_commits(self):
        """Gives a function that tells whether ingest is waiting in a commit. That commit then fails."""
        with contextlib.closing(psycopg.connect(self.database_url, autocommit=True)) as connection:
            connection.execute("SELECT pg_advisory_lock(1)")
            yield lambda: connection.execute(f"SELECT 1 {_AT_THE_GATE}").fetchone()
            if self.database.process:
                connection.execute(f"SELECT pg_terminate_backend(pid, 60000) {_AT_THE_GATE}")

    def _start_servers(self, stack):
        self.broker = stack.enter_context(Mosquitto(self.data_dir))
        self.database = stack.enter_context(CrashingPostgres())
        self.database_url = self.database.new_database()
        return self.broker.settings | {"database_url": self.database_url}

    def _start_cloud(self, stack, settings):
        with psycopg.connect(self.database_url) as connection:
            connection.execute(_COMMIT_GATE)
        self._serve(stack, settings, "--no-ingest")
        self.ingest = stack.enter_context(Command(self.folder / "ingest.log", "cloud", "ingest", **settings))
