import subprocess
import sys

KERNEL = """
from flexhive.protocols.compiled import compiled
from .part import factor

@compiled
def scaled(x):
    return factor() * x
"""
PART = """
from numba.extending import register_jitable

@register_jitable
def factor():
    return {factor}
"""
CALL = "from own.kernel import scaled; print(scaled(7), len(scaled.stats.cache_hits))"


def test_a_kernel_is_cached_until_a_file_that_it_calls_changes(tmp_path):
    package = tmp_path / "own"
    package.mkdir()
    (package / "__init__.py").touch()
    (package / "kernel.py").write_text(KERNEL)

    def result_and_hits(factor):
        (package / "part.py").write_text(PART.format(factor=factor))
        return subprocess.check_output([sys.executable, "-B", "-c", CALL], cwd=tmp_path).split()

    assert result_and_hits(2) == [b"14", b"0"]
    assert result_and_hits(2) == [b"14", b"1"]
    assert result_and_hits(3) == [b"21", b"0"]
