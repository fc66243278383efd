"""Comparing JSON with what it ought to hold."""

# The last digits can turn on the processor, and on how a signal was chunked.
_TOLERANCE = 1e-5


def differences(expected, found, path=""):
    """Where `found` differs. It may have keys that `expected` lacks, as newer code adds some."""
    if expected and isinstance(expected, dict) and isinstance(found, dict):
        missing = [f"{path}/{key} is missing" for key in expected if key not in found]
        pairs = [(key, expected[key], found[key]) for key in expected if key in found]
    elif isinstance(expected, list) and isinstance(found, list) and len(expected) == len(found):
        missing, pairs = [], zip(range(len(found)), expected, found, strict=True)
    else:
        numbers = isinstance(expected, float) and isinstance(found, int | float)
        same = abs(expected - found) <= _TOLERANCE if numbers else expected == found
        return [] if same else [f"{path} is {found!r}, not {expected!r}"]
    return missing + [each for key, *pair in pairs for each in differences(*pair, f"{path}/{key}")]
