"""A pretend CUDA device. It computes on the CPU, but fails where a real one would: when tensors of
the two devices meet, and when one of its own is read as a numpy array."""

import warnings
from contextlib import contextmanager
from unittest.mock import patch

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_leaves

_INDEXING = (Tensor.__getitem__, Tensor.__setitem__)
_ACROSS_DEVICES = (Tensor.copy_, torch._has_compatible_shallow_copy_type, Tensor.data.__set__)


def is_on_gpu(tensor):
    return getattr(tensor.untyped_storage(), "on_gpu", False)


def _placed(result, on_gpu):
    for tensor in tree_leaves(result):
        if isinstance(tensor, Tensor):
            tensor.untyped_storage().on_gpu = on_gpu
    return result


def _is_device(value):
    return isinstance(value, torch.device) or (isinstance(value, str) and value in ("cpu", "cuda"))


class _Mode(TorchFunctionMode):
    def __torch_function__(self, func, types, args=(), kwargs=None):
        kwargs = dict(kwargs or {})
        tensors = [leaf for leaf in tree_leaves((args, kwargs)) if isinstance(leaf, Tensor)]
        on_gpu = any(map(is_on_gpu, tensors))
        if func == Tensor.device.__get__:
            return torch.device("cuda" if on_gpu else "cpu")
        if func in (Tensor.numpy, Tensor.__array__) and on_gpu:
            raise TypeError("can't convert a cuda tensor to numpy")
        if func in _ACROSS_DEVICES or func is torch._C._nn._parse_to:
            return func(*args, **kwargs)
        named = next(filter(_is_device, [*args, kwargs.get("device")]), None)
        if func is Tensor.cpu or (named is not None and func is not torch.device):
            to_gpu = named is not None and torch.device(named).type == "cuda"
            args = ["cpu" if _is_device(value) else value for value in args]
            result = func(*args, **(kwargs | {"device": "cpu"} if "device" in kwargs else kwargs))
            stays = tensors and result is tensors[0] and on_gpu == to_gpu
            return result if stays else _placed(result.clone(), to_gpu)
        # An index may come from the CPU, and so may a single number.
        checked = tensors
        if func in _INDEXING and is_on_gpu(args[0]):
            checked = [value for value in (args[0], *args[2:]) if isinstance(value, Tensor)]
        if on_gpu and any(tensor.dim() and not is_on_gpu(tensor) for tensor in checked):
            raise RuntimeError(f"{func.__name__}: expected all tensors to be on the same device")
        result = func(*args, **kwargs)
        return _placed(result, True) if on_gpu else result


@contextmanager
def pretend_gpu():
    with (
        patch("streamstage.staging.torch_runtime.has_device", lambda name: name == "cuda"),
        patch("torch.cuda.is_bf16_supported", lambda including_emulation: False),
        warnings.catch_warnings(),
        _Mode(),
    ):
        warnings.filterwarnings("ignore", ".*CUDA is not available")
        yield
