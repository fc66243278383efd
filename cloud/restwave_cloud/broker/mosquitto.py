"""Mosquitto's access control list."""

from collections.abc import Iterable

from restwave_shared.messages import down_topic, up_topic


def mosquitto_acl(ingest_identity: str, revoked_devices: Iterable[str]) -> str:
    """Mosquitto consults a revocation list only in a handshake. These denials also mute open connections."""
    rules = [
        "# Written by Restwave. %u is the common name of the client's certificate: a device's id.",
        f"pattern write {up_topic('%u')}",
        f"pattern read {down_topic('%u')}",
        f"\nuser {ingest_identity}",
        f"topic read {up_topic('+')}",
        f"topic write {down_topic('+')}",
        *(f"\nuser {device_id}\ntopic deny #" for device_id in sorted(revoked_devices)),
    ]
    return "\n".join(rules) + "\n"
