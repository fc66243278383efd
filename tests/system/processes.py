"""The `restwave` command, run as users run it."""

import contextlib
import json
import os
import signal
import subprocess
import sys

RESTWAVE = (sys.executable, "-m", "restwave")


def run(*arguments, command=RESTWAVE, status=0, env=None, **options):
    done = subprocess.run(
        [*command, *map(str, arguments)],
        capture_output=True,
        text=True,
        env=os.environ | (env or {}),
        **options,
    )
    assert done.returncode == status, done.stderr
    return done


def json_lines(*arguments, **options):
    return [json.loads(line) for line in run(*arguments, "--json", **options).stdout.splitlines()]


@contextlib.contextmanager
def running(*arguments, command=RESTWAVE, env=None, **options):
    """In a process group of its own, as a shell would start it."""
    with subprocess.Popen(
        [*command, *map(str, arguments)],
        stdout=subprocess.PIPE,
        text=True,
        env=os.environ | (env or {}),
        start_new_session=True,
        **options,
    ) as process:
        try:
            yield process
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def read_until(process, text):
    """The lines up to the first that holds `text`."""
    lines = []
    for line in process.stdout:
        lines.append(line)
        if text in line:
            return lines
    raise AssertionError(f"The process ended without printing {text!r}:\n{''.join(lines)}")


def press_ctrl_c(process):
    """Returns the exit status, having checked that nothing of the group is left."""
    os.killpg(process.pid, signal.SIGINT)
    status = process.wait(60)
    with contextlib.suppress(ProcessLookupError):
        os.killpg(process.pid, 0)
        raise AssertionError("A process outlived Ctrl-C")
    return status
