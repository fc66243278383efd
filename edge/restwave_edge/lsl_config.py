"""liblsl's configuration."""


def loopback_config(session_id: str) -> str:
    """Keeps discovery on this machine, among the processes that share `session_id`."""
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
[log]
level = -3
"""
