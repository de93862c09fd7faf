from eegkit_transients.arrays import Floats

def descend(
    unmixing: Floats,
    targets: Floats,
    scale: Floats,
    weighting: int,
    weights: Floats,
    steps: int,
    rule: int,
    tolerance: float,
) -> tuple[Floats, bool]: ...
