"""The paper's claims, each with the test that the Datasets must pass for it to hold.

A claim yields its words, our numbers and its checks, which `rules` decides. Only the paper's own
methods are tested here.
"""

from itertools import permutations

import numpy as np

from nlosync.evaluate import contenders as who
from nlosync.evaluate.contenders import FULL_NOISE, NO_AO, NO_PO, OGAMP
from nlosync.evaluate.metrics import chamfer_of
from nlosync.paper.theory import slope

from .markdown import digits, mm, percent, rad
from .rules import FEW, better, close, falls, follows, matches, slope_interval

PAPER_CD = dict(a=0.0375, b=0.1120, c=0.1612, d=0.1854, e=0.1144, f=0.0413, g=0.1395, h=0.0453)
FITTED = " (the scene was fitted to this)"
READINGS = {OGAMP + FULL_NOISE: "all of the learned noise", OGAMP: "our share of it"}
BASELINES = {who.GAMP_OFF_GRID: "without", who.GAMP_GRADIENT: "with"}


def medians(sweep):
    """Of the CD and of the phase RMSE: {method: its medians along the sweep}."""
    tables = [v.dropna("curve", how="all") for v in (chamfer_of(sweep), sweep.phase_rmse)]
    return [{m: np.median(v.sel(curve=m), axis=0) for m in v.curve.values} for v in tables]


def series(values, unit):
    return ", ".join(map(unit, values))


def figure5_medians(data):
    return {case: values[0] for case, values in medians(data["fig05_imaging"])[0].items()}


def imaging(data):
    cd = figure5_medians(data)

    def said(cases):
        return ", ".join(f"({case}) {mm(cd[case])}" for case in cases)

    near = [case for case in PAPER_CD if matches(cd[case], PAPER_CD[case])]
    yield (
        f"Fig. 5: the eight printed values{FITTED}",
        f"{len(near)} of 8 match: {', '.join(near)}",
        [case in near for case in PAPER_CD],
    )
    pairs = [(p, q) for p, q in permutations(PAPER_CD, 2) if better(PAPER_CD[p], PAPER_CD[q])]
    kept = [better(cd[p], cd[q]) for p, q in pairs]
    yield (
        f"Fig. 5: the order of the panels{FITTED}",
        f"of the {len(pairs)} pairs that differ in the paper, {sum(kept)} differ the same way",
        kept,
    )
    yield (
        'Fig. 5: GAMP gives "good on-grid imaging"',
        said("a"),
        [close(cd["a"], PAPER_CD["a"])],
    )
    for b, reading in (("b", "as drawn"), ("b, noise given", "with the noise given in (b)")):
        yield (
            f'Fig. 5: the off-grid effect and phase errors "greatly degrade" it, {reading}',
            said(["a", b, "c", "d"]),
            [not close(cd[case], cd["a"]) for case in (b, "c", "d")],
        )
    yield (
        'Fig. 5: OG-AMP "solves the off-grid imaging problem, based on the gradient update"',
        said("cef"),
        [better(cd["e"], cd["c"]), better(cd["f"], cd["e"])],
    )
    yield (
        'Fig. 5: AO makes the image "close to the ideal case"',
        said("fgh"),
        [better(cd["h"], cd["g"]), close(cd["h"], cd["f"])],
    )


def against_snr(data):
    sweep = data["fig06_snr"]
    cd, rmse = medians(sweep)
    at = int(np.abs(sweep.snr_db.values - 25).argmin())
    where = f"at {sweep.snr_db.values[at]:g} dB"
    for label, reading in (READINGS | {OGAMP + who.GIVEN_NOISE: "the noise given"}).items():
        yield (
            f'Fig. 6: performance "improves with increasing SNR", with {reading}',
            f"CD {series(cd[label], mm)}; phase {series(rmse[label], rad)}",
            [falls(cd[label]), falls(rmse[label])],
        )
    near = close(cd[OGAMP], cd[OGAMP + NO_PO])
    yield (
        'Fig. 6: after AO, the image is "close to the perfect calibrated" one',
        f"at {near.sum()} of {len(near)} points; {where}, {mm(cd[OGAMP][at])} against "
        f"{mm(cd[OGAMP + NO_PO][at])}",
        near,
    )
    helped = better(cd[OGAMP], cd[OGAMP + NO_AO])
    yield (
        'Fig. 6: AO "eliminates the influence" of the phase errors on the image',
        f"the CD is better than without AO at {helped.sum()} of {len(helped)} points; {where}, "
        f"{mm(cd[OGAMP][at])} against {mm(cd[OGAMP + NO_AO][at])}",
        # Where the errors do no harm, there is nothing to eliminate.
        (helped | ~better(cd[OGAMP + NO_PO], cd[OGAMP + NO_AO])) & near,
    )
    before = rmse[OGAMP + NO_AO]
    gains = better(rmse[OGAMP], before)
    yield (
        'Fig. 6: AO "improves synchronization"',
        f"at {gains.sum()} of {len(gains)} points; {where}, {rad(before[at])} becomes "
        f"{rad(rmse[OGAMP][at])}, and the bound is {rad(rmse[who.BOUND][at])}",
        gains,
    )
    for baseline, reading in BASELINES.items():
        useless = ~close(rmse[baseline], rmse[OGAMP])
        yield (
            f'Fig. 6: GAMP is "insufficient to support" synchronization, {reading} the gradient '
            "update",
            f"its phases are not close to OG-AMP's at {useless.sum()} of {len(useless)} points; "
            f"{where}, {rad(before[at])} becomes {rad(rmse[baseline][at])}",
            useless,
        )
    worse = better(cd[who.GAMP_OFF_GRID], cd[who.GAMP])
    useless = ~better(rmse[who.GAMP], before)
    yield (
        'Fig. 6: without the off-grid model, GAMP would "fail to operate"',
        f"{where}, CD {mm(cd[who.GAMP][at])} against {mm(cd[who.GAMP_OFF_GRID][at])} with it, "
        f"and a phase error of {rad(before[at])} becomes {rad(rmse[who.GAMP][at])}",
        [worse[at], useless[at]],
    )
    yield from outperforms("Fig. 6", sweep)


def outperforms(figure, sweep, words='"outperforms"'):
    for baseline, reading in BASELINES.items():
        wins = [better(m[OGAMP], m[baseline]) for m in medians(sweep)]
        losses = [better(m[baseline], m[OGAMP]) for m in medians(sweep)]
        yield (
            f"{figure}: OG-AMP {words} off-grid GAMP {reading} the gradient update",
            f"of {len(wins[0])} points, its CD is better at {wins[0].sum()} and worse at "
            f"{losses[0].sum()}; its phase is better at {wins[1].sum()} and worse at "
            f"{losses[1].sum()}",
            np.concatenate(wins),
        )


def other_sweeps(data):
    for name, figure, cause in (
        ("fig07_pixel", "Fig. 7", "larger pixels"),
        ("fig08_phase", "Fig. 8", "larger phase errors"),
    ):
        cd, rmse = medians(data[name])
        yield (
            f"{figure}: {cause} degrade the image and the phases",
            f"CD {series(cd[OGAMP], mm)}; phase {series(rmse[OGAMP], rad)}",
            [falls(cd[OGAMP][::-1]), falls(rmse[OGAMP][::-1])],
        )
    yield from outperforms("Fig. 7", data["fig07_pixel"])
    yield from outperforms("Fig. 8", data["fig08_phase"], 'has "better robustness" than')
    spread, (cd, _) = data["fig08_phase"].phase_std.values, medians(data["fig08_phase"])
    robust = close(cd[OGAMP], cd[OGAMP + NO_PO])
    yield (
        'Fig. 8: it operates "even with significant" phase errors',
        f"the CD is close to the calibrated one at {series(spread[robust], rad) or 'no point'}",
        robust[spread >= min(0.2 * np.pi - 0.01, spread.max())],
    )


def convergence(data):
    runs = data["fig09_convergence"]
    change = {m: np.median(runs.change.sel(curve=m), axis=0) for m in runs.curve.values}
    reached = {m: np.argmax([*(c <= runs.tolerance), True]) + 1 for m, c in change.items()}

    for label, reading in READINGS.items():
        values, first = change[label], min(reached[label], len(change[label]))
        when = f"at iteration {first}" if reached[label] <= len(values) else "at no iteration"
        yield (
            f'Fig. 9: OG-AMP shows "fast convergence", with {reading}',
            f"below ε {when}; {values[-1]:.1e} after {len(values)}",
            [reached[label] <= 2 * FEW],
        )
    full = change[OGAMP + FULL_NOISE]
    first = min(reached[OGAMP + FULL_NOISE], len(full))
    rate = (full[-1] / full[first - 1]) ** (1 / max(len(full) - first, 1))
    yield (
        'Fig. 9: its residual then "continues to decrease slowly", with all of the learned noise',
        f"by a factor of {digits(1 / rate, 2)} in each iteration",
        [better(full[-1], full[first - 1]) and close(1, rate)],
    )
    for label, reading in READINGS.items():
        cd, rmse = (np.median(runs[n].sel(curve=label), axis=0) for n in ("cd", "phase_rmse"))
        few = min(FEW, len(cd)) - 1
        yield (
            f'Fig. 9: AO converges "within a few" iterations, with {reading}',
            f"after {few + 1} and {len(cd)}: CD {series(cd[[few, -1]], mm)}; "
            f"phase {series(rmse[[few, -1]], rad)}",
            [close(cd[few], cd[-1]), close(rmse[few], rmse[-1])],
        )


def law(claim, values):
    """Whether the simulation follows the predicted power law."""
    x = values[values.dims[1]].values
    fitted, low, high = slope_interval(x, values.sel(curve="simulation").values)
    predicted = slope(x, values.sel(curve="paper").mean("trial"))
    interval = f" ({low:+.2f} to {high:+.2f})" if values.sizes["trial"] > 1 else ""
    numbers = f"slope {fitted:+.2f}{interval} in `{values.dims[1]}`, predicted {predicted:+.2f}"
    return claim, numbers, [follows(low, high, predicted)]


def theory(data):
    error, bound = data["ext_theory_imaging"], data["ext_theory_phase_bound"]
    noise, grid = data["ext_theory_sync_noise"], data["ext_theory_off_grid"]
    yield law("(53): imaging error ∝ noise variance", error.by_noise_power)
    yield law("(53): imaging error ∝ 1 / links", error.by_n_tx)
    yield law("(53): imaging error ∝ 1 / subcarriers", error.by_n_subcarriers)
    yield law("(53): imaging error ∝ sparsity η, as scatterers are added", error.by_n_scatterers)
    yield law("(53): imaging error ∝ η log N, as pixels are added", error.by_n_pixels)
    yield law("(56): phase bound ∝ noise variance", bound.by_snr)
    yield law("(56): phase bound ∝ 1 / scatterers", bound.by_count_at_fixed_noise)
    yield law("(56): phase bound ∝ (GᵀG)⁻¹, as links are added to a ring", bound.by_degree)
    yield law("(57): phase errors add noise E[Δφ²] · echo power", noise.echoes)
    yield law("(58): after refinement, that noise follows G J⁻¹ Gᵀ", noise.refined)
    yield law("(63): off-grid error ∝ pixel⁴", grid.by_pixel)
    yield law("(63): off-grid error ∝ 1 / λ⁴", grid.by_wavelength)
    yield law("(63): off-grid error ∝ 1 / subcarriers", grid.by_subcarriers)
    counts = data["ext_theory_complexity"]
    laws = [law(name.removeprefix("by_"), values) for name, values in counts.items()]
    yield (
        "An iteration takes O(MNK) operations",
        "; ".join(numbers for _, numbers, _ in laws),
        [checks[0] for *_, checks in laws],
    )


def premises(data):
    noise = data["ext_theory_sync_noise"]
    leak = noise.leakage.sel(curve="simulation").sel(phase_std=0.2 * np.pi, method="nearest")
    yield (
        'What leaks of the direct paths is "typically small"',
        f"at {rad(leak.phase_std)}, a median {digits(leak.median(), 2)} times the echoes' energy",
        [better(float(leak.median()), 1)],
    )
    grid = data["ext_theory_off_grid"].by_offset.sel(curve="simulation")
    offset, taylor = grid.offset.values, np.sqrt(grid.median("trial").values)
    yield (
        'It is enough that pixels "remain in the order of a few wavelengths"',
        "with λ = 30 cm, the first-order model's amplitude error is "
        + ", ".join(f"{percent(e)} at {100 * d:g} cm" for d, e in zip(offset, taylor, strict=True))
        + " from the centre",
        [better(taylor[-1], 1)],
    )
    gate = noise.phase_rmse.sel(los_share=noise.los_share.max()).median("trial")
    for label, reading in (
        (who.GATE, "if each link keeps its own phase"),
        (who.GATE_ON_NODES, "if all take theirs from the nodes"),
    ):
        error = float(gate.sel(curve=label))
        yield (
            f'Coarse synchronization leaves a "moderate" error, {reading}',
            f"{rad(error)}, where the paper's simulations assume 0.63 rad",
            [close(error, 0.2 * np.pi)],
        )


SECTIONS = {
    "numerical": (imaging, against_snr, other_sweeps, convergence),
    "theory": (theory,),
    "premises": (premises,),
}
