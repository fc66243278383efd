"""`restwave models select-channels` and `restwave models compare`."""


def select_channels() -> None:
    raise NotImplementedError


def compare() -> None:
    raise NotImplementedError
