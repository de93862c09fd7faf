from eegkit.dsp.arrays import Doubles

def descend(
    unmixing: Doubles,
    targets: Doubles,
    scale: Doubles,
    weighting: int,
    weights: Doubles,
    steps: int,
    rule: int,
    tolerance: float,
) -> tuple[Doubles, bool]: ...
def start(scale: Doubles) -> Doubles: ...
def independence(x: Doubles) -> tuple[float, float]: ...
def bgsep(x: Doubles, blocks: int, quiet: float, rounds: int, steps: int) -> Doubles: ...
