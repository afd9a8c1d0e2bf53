"""From a method and its data to a verdict."""

from ..imagers.judging import judged_loop
from ..joint.fit.capture import Capture
from ..joint.method import Joint
from ..joint.search.detector import detection_pixel
from ..joint.verdict.verdict import Verdict
from ..model.geometry import Region
from ..radios.selection import Selection
from ..radios.start import by_packet
from .choices import MOST_PIXELS, Choices, check_grid

MOST_IN_CELLS = 2**26  # pixels, where a band lets the joint method search from coarse to fine


def capture_of(selection: Selection, region: Region, choices: Choices) -> Capture:
    """Return the data together with what the user has said of them."""
    return Capture(
        selection.observation,
        region,
        selection.scaled_background,
        los_known=selection.snapshot.los is not None,
        packets=by_packet(choices.clocks),
        phase_std=choices.phase_std,
    )


def solved(selection: Selection, region: Region, choices: Choices) -> Verdict:
    """Run the method, and return the verdict on its estimate."""
    capture, is_joint = capture_of(selection, region, choices), choices.method.imager is None
    direct = not capture.los_known or capture.measured.los.any()
    if capture.packets and not (is_joint and direct and capture.instrument.spacing):
        raise ValueError(
            "clocks for each packet need the joint method, direct paths, and at least 16 "
            "subcarriers on a regular lattice"
        )
    network = capture.measured.network
    pixel = detection_pixel(network, region)
    if not is_joint:
        joint = Joint(pixel, report=choices.report)
        return judged_loop(choices.pipeline(selection, region), capture, joint)
    # A coarser grid would miss scatterers, and the fit's accuracy does not depend on it.
    pixel = min(choices.pixel or pixel, pixel)
    in_cells = capture.instrument.spacing and network.pair.any()
    check_grid(region, pixel, MOST_IN_CELLS if in_cells else MOST_PIXELS)
    options = {**choices.method.options, **choices.options}
    return Joint(pixel, walls=choices.walls, report=choices.report, **options)(capture)
