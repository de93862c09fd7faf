"""The command; its imports wait until it runs, to keep `eegkit --help` quick."""

from pathlib import Path
from typing import Annotated

import typer


def demo(
    output: Annotated[Path, typer.Option("--output", "-o", help="The folder for its files.")] = Path("eegkit-demo"),
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the files of an earlier demo.")] = False,
) -> None:
    """Simulate a scanner recording, clean it, and show the result against the truth."""
    import eegkit
    from eegkit.plugin import output_file, terminal, warnings_aside
    from eegkit_fmri.demo.figure import draw
    from eegkit_fmri.simulation.scanner import Sequence
    from eegkit_fmri.simulation.score import relative_error
    from eegkit_fmri.simulation.session import REALISTIC, Session, simulate

    sequence = Sequence(tr=2.0, slices=33, pause=0.05, slice_spread=0.01)
    session = Session(sequence=sequence, seconds=180, dummies=2, moves=2, breathing=0.005, **REALISTIC)
    scan, result, picture = output / "scan.vhdr", output / "clean.parquet", output / "demo.png"
    with output_file(picture, overwrite=overwrite) as drawn, terminal() as screen:
        typer.echo(f"Simulating {session.seconds:g} s of {session.channels} EEG channels and an ECG in a scanner.")
        simulation = simulate(session)
        with warnings_aside(containing="other programs will not see"):  # The scan is only for eegkit.
            eegkit.write(simulation.recorded, scan, overwrite=overwrite, runtime=screen.runtime)
        typer.echo(f"Cleaning, as with: eegkit run fmri {scan} -o {result}")
        cleaned = eegkit.Pipeline.load("fmri").run(scan, runtime=screen.runtime)
        eegkit.write(cleaned, result, overwrite=overwrite, runtime=screen.runtime)
        screen.summarise(cleaned)

        # The preset's band limits, so that all three can be compared sample by sample.
        limits = eegkit.Pipeline(
            {"method": entry.method, **entry.parameters}
            for entry in cleaned.history
            if entry.method in ("resample", "lowpass")
        )
        before, truth = (limits.run(r).get(channels="eeg") for r in (simulation.recorded, simulation.brain))
        after = cleaned.get(channels="eeg")
        start, stop = (
            round(end * cleaned.rate / session.rate) for end in (simulation.scan.start, simulation.scan.stop)
        )
        errors = [relative_error(samples, truth, cleaned.rate, slice(start, stop)) for samples in (before, after)]
        draw(simulation.recorded, after, truth, before, cleaned.rate, slice(start, stop)).savefig(drawn, dpi=130)
    typer.echo(f"Error against the truth (1 is as large as the signal): {errors[0]:.2f} before, {errors[1]:.3f} after.")
    typer.echo(f"Look at {picture}")
