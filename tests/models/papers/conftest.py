import pytest


@pytest.fixture(autouse=True, scope="session")
def _one_thread():
    """Tests run side by side, and PyTorch's threads spin while they wait for each other."""
    import torch

    torch.set_num_threads(1)
