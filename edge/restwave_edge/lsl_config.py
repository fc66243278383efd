"""liblsl's configuration."""

import os
from pathlib import Path
from uuid import uuid4


def keep_lsl_here(folder: Path) -> None:
    """Keep discovery on this machine, among this process and its children. Call before any use of LSL."""
    path = folder / "lsl_api.cfg"
    path.write_text(_loopback_config(uuid4().hex))
    os.environ["LSLAPICFG"] = str(path)


def _loopback_config(session_id: str) -> str:
    """On loopback only one stream hears the first query. The others are asked port by port after
    `MulticastMinRTT`, which is therefore cut from half a second. Searches take ports from the range too, and
    an outlet that finds none free there cannot be found.
    """
    return f"""\
[ports]
IPv6 = disable
PortRange = 128
[multicast]
ResolveScope = machine
ListenAddress = 127.0.0.1
MachineAddresses = {{127.0.0.1}}
[lab]
KnownPeers = {{127.0.0.1}}
SessionID = {session_id}
[tuning]
MulticastMinRTT = 0.02
[log]
level = -3
"""
