"""Compiles the kernels; all else is in pyproject.toml. EEGKIT_BOUNDS_CHECKS=1 builds them with Cython's checks."""

import os

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

KERNELS = {"eegkit_fmri.gradient._kernels": "csrc/gradient.pyx"}
CHECKED = os.environ.get("EEGKIT_BOUNDS_CHECKS") == "1"


class OptimisedBuild(build_ext):
    def build_extensions(self):
        # Never -march=native: csrc/vector.h chooses the instructions at run time.
        for extension in self.extensions:
            extension.extra_compile_args += ["/O2"] if self.compiler.compiler_type == "msvc" else ["-O3"]
        super().build_extensions()


setup(
    cmdclass={"build_ext": OptimisedBuild},
    ext_modules=cythonize(
        [Extension(name, [path], include_dirs=["csrc"], depends=["csrc/vector.h"]) for name, path in KERNELS.items()],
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
