"""Pictures. Each takes an optional `ax` and returns the axes it drew on; none touches pyplot."""

from jaxbeam.plot.arrays import array
from jaxbeam.plot.beams import beam_pattern
from jaxbeam.plot.canvas import new_figure, save
from jaxbeam.plot.fields import field
from jaxbeam.plot.graphs import curves
from jaxbeam.plot.inspection import report
from jaxbeam.plot.maps import source_map
from jaxbeam.plot.power import power_map
from jaxbeam.plot.tracks import tracks

__all__ = [
    "array",
    "beam_pattern",
    "curves",
    "field",
    "new_figure",
    "power_map",
    "report",
    "save",
    "source_map",
    "tracks",
]
