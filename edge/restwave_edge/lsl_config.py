"""liblsl's configuration."""


def loopback_config(session_id: str) -> str:
    """Keeps discovery on this machine, among the processes that share `session_id`.

    On loopback only one stream hears the first query. The others are asked port by port after
    `MulticastMinRTT`, which is therefore cut from half a second.
    """
    return f"""\
[ports]
IPv6 = disable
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
