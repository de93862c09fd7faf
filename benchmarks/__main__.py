import argparse
import importlib
import pkgutil
from pathlib import Path

from benchmarks.common import describe_machine

folder = Path(__file__).parent
names = [m.name for m in pkgutil.iter_modules([str(folder)]) if not m.ispkg and m.name not in ("__main__", "common")]
parser = argparse.ArgumentParser("python -m benchmarks", description="Measure eegkit beside its peers, in one run.")
parser.add_argument("names", nargs="*", help=f"any of: {', '.join(names)} (default: all)")
chosen = parser.parse_args().names
if unknown := set(chosen) - set(names):
    parser.error(f"there is no benchmark {', '.join(sorted(unknown))}")
print(describe_machine())
for name in chosen or names:
    importlib.import_module(f"benchmarks.{name}").main()
