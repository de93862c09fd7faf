from pathlib import Path

ROOT = Path(__file__).parents[2]
SUPPORT = "eegkit.dsp._cython"
KERNELS = [
    source.read_text(encoding="utf-8").partition("\n")[0].removeprefix("# module: ")
    for source in sorted(ROOT.glob("csrc/*.pyx"))
]
