"""Compiles the kernels; all else is in pyproject.toml. EEGKIT_BOUNDS_CHECKS=1 builds them with Cython's checks."""

import os
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

CHECKED = os.environ.get("EEGKIT_BOUNDS_CHECKS") == "1"


def kernel(source):
    """The first line names the module that the file becomes."""
    name = source.read_text(encoding="utf-8").partition("\n")[0].removeprefix("# module: ")
    return Extension(name, [source.as_posix()], include_dirs=["csrc"], depends=["csrc/vector.h"])


class OptimisedBuild(build_ext):
    def build_extensions(self):
        # Never -march=native: csrc/vector.h chooses the instructions at run time.
        for extension in self.extensions:
            extension.extra_compile_args += ["/O2"] if self.compiler.compiler_type == "msvc" else ["-O3", "-g0"]
        self.parallel = self.parallel or os.cpu_count()
        super().build_extensions()


setup(
    cmdclass={"build_ext": OptimisedBuild},
    ext_modules=cythonize(
        [kernel(source) for source in sorted(Path("csrc").glob("*.pyx"))],
        build_dir="build/checked" if CHECKED else "build/cython",
        include_path=["csrc"],
        compiler_directives={
            "language_level": 3,
            "boundscheck": CHECKED,
            "initializedcheck": CHECKED,
            "wraparound": False,
            "cdivision": True,
        },
    ),
)
