"""Compiles the kernels; all else is in pyproject.toml. EEGKIT_BOUNDS_CHECKS=1 builds them with Cython's checks."""

import os
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

CHECKED = os.environ.get("EEGKIT_BOUNDS_CHECKS") == "1"
SOURCES = sorted(Path("csrc").glob("*.pyx"))
HEADERS = sorted(header.as_posix() for header in Path("csrc").glob("*.h"))
# Cython's support for memoryviews is compiled once, here, and not into each kernel: it is most of a small one.
SUPPORT = "eegkit.dsp._cython"
JOBS = min(os.cpu_count() or 1, len(SOURCES))


def kernel(source):
    """The first line names the module that the file becomes."""
    name = source.read_text(encoding="utf-8").partition("\n")[0].removeprefix("# module: ")
    return Extension(name, [source.as_posix()], include_dirs=["csrc"], depends=HEADERS)


class OptimisedBuild(build_ext):
    def build_extensions(self):
        # Never -march=native: csrc/vector.h chooses the instructions at run time.
        flags = ["-O0", "-g1"] if CHECKED else ["-O3", "-g0"]  # Unoptimised, every access is there to be checked.
        for extension in self.extensions:
            extension.extra_compile_args += ["/O2"] if self.compiler.compiler_type == "msvc" else flags
        self.parallel = self.parallel or JOBS
        super().build_extensions()


if __name__ == "__main__":  # Cython's worker processes may import this file.
    setup(
        cmdclass={"build_ext": OptimisedBuild},
        ext_modules=cythonize(
            [Extension(SUPPORT, sources=[]), *map(kernel, SOURCES)],
            shared_utility_qualified_name=SUPPORT,
            build_dir="build/checked" if CHECKED else "build/cython",
            include_path=["csrc"],
            nthreads=JOBS,
            cache="CYTHON_CACHE_DIR" in os.environ,
            compiler_directives={
                "language_level": 3,
                "boundscheck": CHECKED,
                "initializedcheck": CHECKED,
                "wraparound": False,
                "cdivision": True,
                "show_performance_hints": False,
            },
        ),
    )
