"""Imported once by the process that forks the children, so that each is ready at once."""

import gc

from priorcast.collector import lasting_imports

with lasting_imports():
    from priorcast.core.jit import compile_kernels
    from priorcast.limits import adopt
    from priorcast.service.api import app  # noqa: F401  (it imports every module that has kernels)
    from priorcast.service.settings import settings

adopt(settings())
compile_kernels()
gc.freeze()  # so that collections in the children copy no pages
