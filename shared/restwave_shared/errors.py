"""The error whose message is written for the user."""


class RestwaveError(Exception):
    """Something the user can put right. The message names the cause and, where known, the fix."""
