"""PyTorch modules as ONNX.

This uses PyTorch's tracing exporter. It is deprecated, but several times quicker than its successor.
"""

import io
import warnings

import torch
from torch import Tensor, nn

from restwave_shared.errors import RestwaveError

_OPSET = 18


def export_module(module: nn.Module, example: Tensor) -> bytes:
    """ONNX, for any batch size, of a module that takes `windows` and gives a dictionary of outputs."""
    file = io.BytesIO()
    with torch.no_grad(), warnings.catch_warnings():
        names = list(module.eval()(example))
        # It warns of its age, that sizes other than the batch become constants, and about the batch size of
        # recurrent layers. Every bundle is checked against PyTorch at two batch sizes.
        warnings.filterwarnings("ignore", category=DeprecationWarning)
        warnings.filterwarnings("ignore", "Converting a tensor|Iterating over|torch.tensor results|Using len")
        warnings.filterwarnings("ignore", "Exporting a model to ONNX with a batch_size|Constant folding")
        try:
            torch.onnx.export(
                module,
                (example,),
                file,  # type: ignore[arg-type]
                input_names=["windows"],
                output_names=names,
                dynamic_axes={name: {0: "batch"} for name in ("windows", *names)},
                opset_version=_OPSET,
                dynamo=False,
            )
        except (ImportError, TypeError, RuntimeError) as error:
            raise RestwaveError(
                f"The tracing ONNX exporter of PyTorch {torch.__version__} failed: {error}. "
                "Restwave is tested with PyTorch 2.13."
            ) from error
    return file.getvalue()
