"""A stand-in for a GPU: meta tensors that carry real values, and a count of what would make the host wait.

Like CUDA, it refuses to mix devices. Like Apple's GPUs, it refuses double precision.
"""

import threading
from contextlib import contextmanager

import torch
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves, tree_map

GPU = torch.device("meta")
_ONE_AT_A_TIME = threading.Lock()  # torch keeps part of a mode's state for the whole process
_COPIES = {"_to_copy", "copy_"}
_INDEXING = {"index", "index_put", "index_put_", "_index_put_impl_"}
_READS = {"_local_scalar_dense", "_linalg_check_errors", "_linalg_eigh", "_linalg_svd", "equal", "allclose"}


class OnGpu(torch.Tensor):
    @staticmethod
    def __new__(cls, held):
        if held.dtype in (torch.float64, torch.complex128):
            raise TypeError("double precision on the GPU")
        with torch.inference_mode(False):  # or it could not be a view of a parameter
            tensor = cls._make_wrapper_subclass(
                cls, held.shape, held.stride(), held.storage_offset(), dtype=held.dtype, device=GPU
            )
        tensor.held = held
        return tensor

    __torch_function__ = torch._C._disabled_torch_function_impl

    @classmethod
    def __torch_dispatch__(cls, func, types, args=(), kwargs=None):
        raise RuntimeError(f"{func} outside mock_gpu()")

    def __repr__(self):
        return f"OnGpu({self.held})"

    def tolist(self):
        return self.cpu().tolist()


class _Operations(TorchDispatchMode):
    def __init__(self):
        super().__init__()
        self.waits = []

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        kwargs, name = kwargs or {}, func.overloadpacket.__name__
        tensors = [part for part in tree_leaves((args, kwargs)) if isinstance(part, torch.Tensor)]
        there = {id(part.held): part for part in tensors if isinstance(part, OnGpu)}
        if not there and kwargs.get("device") != GPU:
            return func(*args, **kwargs)
        if func.has_kernel_for_dispatch_key(torch._C.DispatchKey.CompositeImplicitAutograd):
            with self:  # inference mode leaves these whole, which would hide their waits
                return func.decompose(*args, **kwargs)
        here = [part for part in tensors if not isinstance(part, OnGpu) and (part.ndim or name in _COPIES)]
        leaves = (kwargs.get("device") or GPU) != GPU or (name == "copy_" and args[0].is_cpu)
        if here and name not in _COPIES | _INDEXING:
            raise RuntimeError(f"{func} mixes devices")
        if name in _INDEXING:
            sized_by_values = any(part is not None and part.dtype in (torch.bool, torch.uint8) for part in args[1])
        else:
            sized_by_values = torch.Tag.dynamic_output_shape in func.tags
        checks = kwargs.get("check_errors") or name in _READS
        if here or leaves or sized_by_values or checks:
            self.waits.append(name)
        args, kwargs = tree_map(lambda part: part.held if isinstance(part, OnGpu) else part, (args, kwargs))
        result = func(*args, **kwargs | ({"device": "cpu"} if "device" in kwargs else {}))

        def placed(part):
            if leaves or not isinstance(part, torch.Tensor):
                return part
            return there[id(part)] if id(part) in there else OnGpu(part)

        return tree_map(placed, result)


class _Constructors(TorchFunctionMode):
    """Torch makes a meta tensor from a list with no operation that could be counted, so send it as CUDA would."""

    def __torch_function__(self, func, types, args=(), kwargs=None):
        kwargs = kwargs or {}
        if func is torch.Tensor.new_tensor:
            func, args, kwargs = torch.tensor, args[1:], {"dtype": args[0].dtype, "device": args[0].device} | kwargs
        if func in (torch.tensor, torch.as_tensor) and kwargs.get("device") == GPU:
            return func(*args, **kwargs | {"device": "cpu"}).to(GPU)
        return func(*args, **kwargs)


@contextmanager
def mock_gpu():
    """Gives the list of the operations that have waited."""
    with _ONE_AT_A_TIME, _Constructors(), _Operations() as operations:
        yield operations.waits
