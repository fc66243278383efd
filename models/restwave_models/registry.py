"""The architectures by name. Listing them imports none, so it works without the `train` extra."""

from dataclasses import dataclass

from restwave_shared.errors import RestwaveError


@dataclass(frozen=True)
class Architecture:
    name: str
    summary: str
    target: str
    """Its `Method`, as `module:Class` within `restwave_models`."""
    paper: str | None = None


ARCHITECTURES: tuple[Architecture, ...] = (
    Architecture(
        "covariance",
        "Logistic regression on the matrix logarithm of band covariances",
        "architectures.covariance:Covariance",
    ),
)


def find_architecture(name: str) -> Architecture:
    for architecture in ARCHITECTURES:
        if architecture.name == name:
            return architecture
    names = ", ".join(architecture.name for architecture in ARCHITECTURES)
    raise RestwaveError(f"There is no architecture called {name}. The architectures are: {names}.")
