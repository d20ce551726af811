import shutil
import subprocess
import sys

from priorcast.core.jit import compile_kernels
from priorcast.core.student_predictive import StudentPredictive
from priorcast.kernel_cache import DiskCache
from tests.support.daemons import program
from tests.support.servers import environment

LOADING = """
from priorcast.core import student_predictive as predictive
predictive._exercise()
print(len(predictive._cdf.stats.cache_hits), len(predictive._cdf.stats.cache_misses))
"""


def test_kernels_in_a_read_only_cache_are_loaded_and_not_compiled(tmp_path):
    compile_kernels()
    kernels, cache = DiskCache().folder_for(StudentPredictive.__module__), tmp_path / "cache"
    shutil.copytree(kernels, cache / kernels.name)
    for folder in (cache / kernels.name, cache):
        folder.chmod(0o555)
    # Root writes anywhere until it gives up that capability.
    bounded = [program("setpriv"), "--bounding-set=-dac_override"] * (cache.stat().st_uid == 0)
    env = environment(cache_dir=cache) | {"TMPDIR": str(tmp_path)}
    command = [*bounded, sys.executable, "-c", LOADING]
    done = subprocess.run(command, env=env, capture_output=True, text=True)
    assert done.stdout == "1 0\n", done.stderr
    assert list(cache.iterdir()) == [cache / kernels.name]
    assert list(tmp_path.glob(f"priorcast-kernels-*/{kernels.name}"))
