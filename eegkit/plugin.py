"""What plugin authors build on, beside the names of `eegkit` itself. See docs/plugins.md."""

from eegkit._core.bad_stretches import BadStretches
from eegkit._core.channels import BRAIN_TYPES, VOLTAGE_TYPES, make_channels, microvolts_per, select_channels
from eegkit._core.cli.display import terminal
from eegkit._core.components import Exporter, Names, Reader, Step
from eegkit._core.context import Context, Scratch
from eegkit._core.errors import abridge, counted, suggest, warnings_aside
from eegkit._core.margins import with_margin
from eegkit._core.pieces import read_pieces
from eegkit._core.recording import Samples
from eegkit._core.registry import default_registry
from eegkit._core.review.times import TimeMap
from eegkit._core.scalp import scalp_positions, spherical_spline
from eegkit._core.staging import output_file
from eegkit._core.text import decode_text, format_finding, spreadsheet_text

__all__ = [
    "BRAIN_TYPES",
    "VOLTAGE_TYPES",
    "BadStretches",
    "Context",
    "Exporter",
    "Names",
    "Reader",
    "Samples",
    "Scratch",
    "Step",
    "TimeMap",
    "abridge",
    "counted",
    "decode_text",
    "default_registry",
    "format_finding",
    "make_channels",
    "microvolts_per",
    "output_file",
    "read_pieces",
    "scalp_positions",
    "select_channels",
    "spherical_spline",
    "spreadsheet_text",
    "suggest",
    "terminal",
    "warnings_aside",
    "with_margin",
]
