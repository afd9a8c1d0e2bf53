"""The paper's claims, each with the test that the Datasets must pass for it to hold.

A claim yields its words, our numbers and its checks. It is reproduced if all checks pass, partly
if some do, and not if none does. The checks of the numerical section use the paper's method
alone; what our additions do is stated, and never counted.
"""

import numpy as np

from nlosync.evaluate.contenders import (
    BOUND,
    GAMP,
    GAMP_OFF_GRID,
    GATE,
    GATE_ON_NODES,
    NO_AO,
    NO_PO,
    NODE_FIT,
    OGAMP,
    RECENTRED,
)
from nlosync.evaluate.theory import slope

from .markdown import digits, mm, percent, rad

PAPER_CD = dict(a=0.0375, b=0.1120, c=0.1612, d=0.1854, e=0.1144, f=0.0413, g=0.1395, h=0.0453)
CLEARLY = 1.25  # the ratio of medians that counts as a difference
CLOSE = 1.5  # and the one that still counts as close
SLOPE_WITHIN = 0.25


def verdict(checks):
    return "reproduced" if all(checks) else "partly" if any(checks) else "not reproduced"


def medians(data, name):
    """{method: its medians along the sweep}."""
    values = data[name].dropna("curve", how="all").median("trial")
    return {method: values.sel(curve=method).values for method in values.curve.values}


def span(values, unit):
    return f"{unit(values[0])} to {unit(values[-1])}"


def imaging(data):
    cd = {case: values[0] for case, values in medians(data["fig05_imaging"], "cd").items()}

    def said(cases):
        return ", ".join(f"({case}) {mm(cd[case])}" for case in cases)

    for name, reading in (("cd", "in metres"), ("cd_squared", "in the formula's squared form")):
        ours = medians(data["fig05_imaging"], name)
        near = [bool(0.5 <= ours[case][0] / PAPER_CD[case] <= 2) for case in PAPER_CD]
        numbers = f"{sum(near)} of 8 medians are within a factor of 2"
        yield f"Fig. 5: the eight printed values, read {reading}", numbers, near
    yield (
        "Fig. 5: GAMP images scatterers on the grid well",
        said("a"),
        [cd["a"] <= CLOSE * PAPER_CD["a"]],
    )
    yield (
        "Fig. 5: phase errors and offsets each degrade GAMP greatly",
        said("abcd"),
        [cd[case] > CLEARLY * cd["a"] + 0.01 for case in "bcd"],
    )
    yield (
        "Fig. 5: the gradient update solves the off-grid problem",
        said("cef"),
        [CLEARLY * cd["f"] < cd["e"], cd["f"] <= 2 * PAPER_CD["f"]],
    )
    yield (
        "Fig. 5: AO brings the image close to that with no phase error",
        said("fgh"),
        [CLEARLY * cd["h"] < cd["g"], cd["h"] < CLOSE * cd["f"]],
    )


def against_snr(data):
    sweep = data["fig06_snr"]
    cd, rmse = medians(sweep, "cd"), medians(sweep, "phase_rmse")
    at = int(np.abs(sweep.snr_db.values - 25).argmin())
    where = f"at {sweep.snr_db.values[at]:g} dB"
    yield (
        "Fig. 6: performance improves with SNR",
        f"from {span(sweep.snr_db.values, digits)} dB, CD {span(cd[OGAMP], mm)} and phase "
        f"{span(rmse[OGAMP], rad)}; re-centred, {span(cd[RECENTRED], mm)}",
        [CLEARLY * values[OGAMP][-1] < values[OGAMP][0] for values in (cd, rmse)],
    )
    yield (
        "Fig. 6: after AO, the CD is close to that of a calibrated system",
        f"{where}, {mm(cd[OGAMP][at])} against {mm(cd[OGAMP + NO_PO][at])}; re-centred, "
        f"{mm(cd[RECENTRED][at])} against {mm(cd[RECENTRED + NO_PO][at])}",
        cd[OGAMP] < CLOSE * cd[OGAMP + NO_PO],
    )
    yield (
        "Fig. 6: AO improves the synchronization",
        f"{where}, {rad(rmse[OGAMP + NO_AO][at])} becomes {rad(rmse[OGAMP][at])}; re-centred, "
        f"{rad(rmse[RECENTRED][at])}; the bound is {rad(rmse[BOUND][at])}",
        CLEARLY * rmse[OGAMP] < rmse[OGAMP + NO_AO],
    )
    yield (
        "Fig. 6: GAMP's image is too poor to synchronize on",
        f"{where}, {rad(rmse[GAMP_OFF_GRID + NO_AO][at])} becomes {rad(rmse[GAMP_OFF_GRID][at])}",
        rmse[GAMP_OFF_GRID] > rmse[GAMP_OFF_GRID + NO_AO] / 2,
    )
    yield (
        "Fig. 6: without the off-grid model GAMP fails",
        f"{where}, CD {mm(cd[GAMP][at])}",
        cd[GAMP] > 0.2,
    )
    yield outperforms("Fig. 6", sweep)


def outperforms(figure, sweep):
    wins = {
        name: medians(sweep, name)[OGAMP] < medians(sweep, name)[GAMP_OFF_GRID]
        for name in ("cd", "phase_rmse")
    }
    cd, phase = wins.values()
    numbers = f"better in CD at {cd.sum()} and in phase at {phase.sum()} of {len(cd)} points"
    return (
        f"{figure}: OG-AMP with AO always beats off-grid GAMP",
        numbers,
        np.concatenate(list(wins.values())),
    )


def other_sweeps(data):
    for name, figure, claim, unit, worse in (
        ("fig07_pixel", "Fig. 7", "larger pixels degrade image and phases", mm, -1),
        ("fig08_phase", "Fig. 8", "larger phase errors degrade image and phases", rad, -1),
        ("ext_transmitters", "Transmitter sweep", "more transmitters improve both", digits, 0),
    ):
        sweep = data[name]
        cd, rmse = medians(sweep, "cd"), medians(sweep, "phase_rmse")
        yield (
            f"{figure}: {claim}",
            f"from {span(sweep[sweep.cd.dims[1]].values, unit)}, CD {span(cd[OGAMP], mm)} and "
            f"phase {span(rmse[OGAMP], rad)}; re-centred, {span(cd[RECENTRED], mm)}",
            [values[OGAMP][worse] > CLEARLY * values[OGAMP][~worse] for values in (cd, rmse)],
        )
        yield outperforms(figure, sweep)
    sweep = data["fig08_phase"]
    cd = medians(sweep, "cd")
    robust = cd[OGAMP] < 2 * cd[OGAMP + NO_PO]
    limit = f"up to {rad(sweep.phase_std.values[robust].max())}" if robust.any() else "nowhere"
    yield (
        "Fig. 8: it still works with significant phase errors",
        f"CD within twice the calibrated one {limit}",
        robust,
    )


def convergence(data):
    run = data["fig09_convergence"].sel(curve=OGAMP).median("trial")
    change, cd, rmse = run.change.values, run.cd.values, run.phase_rmse.values

    def reached(values):
        below = np.flatnonzero(values <= data["fig09_convergence"].attrs["tolerance"])
        return below[0] + 1 if len(below) else np.inf

    def said(values):
        when = (
            "never below ε"
            if np.isinf(reached(values))
            else f"below ε at iteration {reached(values)}"
        )
        return f"{when}, and {values[-1]:.1e} after {len(values)}"

    recentred = data["fig09_convergence"].change.sel(curve=RECENTRED).median("trial").values
    yield (
        "Fig. 9: OG-AMP converges fast, and its residual then falls slowly",
        f"{said(change)}; re-centred, {said(recentred)}",
        [reached(change) <= 30, CLEARLY * change[-1] < change[len(change) // 2]],
    )
    fifth = min(4, len(cd) - 1)
    yield (
        "Fig. 9: AO converges within a few iterations",
        f"after {fifth + 1} and {len(cd)}: CD {mm(cd[fifth])} and {mm(cd[-1])}, phase "
        f"{rad(rmse[fifth])} and {rad(rmse[-1])}",
        [cd[fifth] < CLEARLY * cd[-1], rmse[fifth] < CLEARLY * rmse[-1]],
    )


def law(claim, values):
    """Whether the simulation follows the predicted power law."""
    mean = values.mean("trial")
    fitted, predicted = (
        slope(mean[mean.dims[0]], mean.sel(curve=m)) for m in ("simulation", "paper")
    )
    return (
        claim,
        f"slope {fitted:+.2f}, predicted {predicted:+.2f}",
        [abs(fitted - predicted) <= SLOPE_WITHIN],
    )


def theory(data):
    error, bound = data["ext_theory_imaging"], data["ext_theory_phase_bound"]
    noise, grid = data["ext_theory_sync_noise"], data["ext_theory_off_grid"]
    yield law("Imaging error ∝ noise variance", error.by_noise_power)
    yield law("Imaging error ∝ 1 / links", error.by_n_tx)
    yield law("Imaging error ∝ 1 / subcarriers", error.by_n_subcarriers)
    yield law("Imaging error ∝ sparsity η, as scatterers are added", error.by_n_scatterers)
    yield law("Imaging error ∝ η log N, as pixels are added", error.by_n_pixels)
    yield law("Phase bound ∝ 1 / SNR", bound.by_snr)
    yield law("Phase bound ∝ 1 / scatterers, at fixed noise power", bound.by_count_at_fixed_noise)
    yield law("Phase bound ∝ 1 / scatterers, at fixed SNR", bound.by_count_at_fixed_snr)
    yield law("Phase bound ∝ (GᵀG)⁻¹, as links are added to a ring", bound.by_degree)
    yield law("Phase errors add noise E[Δφ²] · echo power", noise.echoes)
    yield law("After refinement that noise follows G J⁻¹ Gᵀ", noise.refined)
    yield law("Off-grid error ∝ pixel⁴", grid.by_pixel)
    yield law("Off-grid error ∝ 1 / λ⁴", grid.by_wavelength)
    yield law("Off-grid error ∝ 1 / subcarriers", grid.by_subcarriers)


def premises(data):
    leak = (
        data["ext_theory_sync_noise"]
        .leakage.sel(curve="simulation")
        .sel(phase_std=0.2 * np.pi, method="nearest")
    )
    leak = float(leak.median())
    yield (
        "Leakage of the direct paths is small",
        f"at σφ = 0.2π it is {10 * np.log10(leak):+.1f} dB against the echoes",
        [leak < 0.1],
    )
    taylor = np.sqrt(data["ext_theory_off_grid"].by_offset.sel(curve="simulation").mean("trial"))
    errors = ", ".join(
        f"{percent(e)} at {100 * d:g} cm"
        for d, e in zip(taylor.offset.values, taylor.values, strict=True)
    )
    yield (
        "Pixels may span a few wavelengths (λ = 30 cm)",
        f"the first-order model's error is {errors}",
        [taylor.values[-1] < 0.5],
    )
    coarse = data["ext_coarse"].phase_rmse.isel(los_share=0).median("trial")
    gate, nodes, fit = coarse.sel(curve=[GATE, GATE_ON_NODES, NODE_FIT]).values
    yield (
        "A residual of 0.2π = 0.63 rad after coarse synchronization is realistic",
        f"with direct paths on all links, the gate leaves {rad(gate)} over the band, or "
        f"{rad(nodes)} if all links take their phase from the nodes; our node fit leaves "
        f"{rad(fit)}",
        [left < CLEARLY * 0.2 * np.pi for left in (gate, nodes)],
    )
    snr = data["ext_joint_snr"].sel(curve=BOUND).sel(snr_db=25, method="nearest")
    joint = float(snr.phase_rmse.median()) * 10 ** (float(snr.snr_db) / 20)
    sweep = data["fig06_snr"].sel(curve=BOUND).sel(snr_db=25, method="nearest")
    ratio = joint / (float(sweep.phase_rmse.median()) * 10 ** (float(sweep.snr_db) / 20))
    yield (
        "Only a common phase is unobservable, so the bound for perfect imaging can be approached",
        "node phases nearly absorb a shift of the scene too; with the scene unknown the bound is "
        f"{ratio:.2f} times as high",
        [ratio < 1.05, ratio < CLOSE],
    )


SECTIONS = {
    "numerical": (imaging, against_snr, other_sweeps, convergence),
    "theory": (theory,),
    "premises": (premises,),
}
