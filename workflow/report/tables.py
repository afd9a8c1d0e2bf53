"""The tables of the generated pages and the README. Each function fills the field of its name."""

import numpy as np

from nlosync.evaluate.contenders import (
    BACKPROJECTION,
    BOUND,
    CHAINS,
    DELAY_AND_SUM,
    GAMP_GRADIENT,
    GAMP_OFF_GRID,
    GATE_ON_NODES,
    JOINT,
    NO_AO,
    NO_WALLS,
    NODE_FIT,
    NOMP,
    OGAMP,
    RECENTRED,
)
from nlosync.evaluate.metrics import FEWEST, chamfer_of, solved_of
from nlosync.evaluate.trials import along

from ..notebooks import path_of, simulates
from ..plan import TABULATED, figure_notebooks, figure_title
from . import verdicts
from .markdown import digits, estimate, mm, percent, plain, rad, share, table

REDRAWN = "ext_fresnel", "ext_raytraced", "ext_traced_room"  # one scene, under new clocks
CENTIMETRE = 0.01


def _across(values, title, unit, heading=digits):
    """Medians, with a row for each method and a column for each value of the sweep."""
    values = values.dropna("curve", how="all")
    axis = values.dims[1]
    rows = [
        [
            plain(method),
            *(
                "" if np.isnan(v).all() else estimate(v, unit)
                for v in values.sel(curve=method).values.T
            ),
        ]
        for method in values.curve.values
    ]
    return table([title, *map(heading, values[axis].values)], rows)


def _with_intervals(scores):
    return ", with their 95 % intervals" if scores.sizes["trial"] >= FEWEST else ""


def price_of_the_scene(data):
    joint, known = (
        data[name].sel(curve=BOUND).sel(snr_db=25, method="nearest")
        for name in ("ext_joint_snr", "fig06_snr")
    )
    ratio = joint.phase_rmse.median() / known.phase_rmse.median()
    return digits(ratio * 10 ** ((joint.snr_db - known.snr_db) / 20), 2)


def cases(data):
    scores = data["ext_cases"].drop_sel(case="noise only")
    cd, solved = chamfer_of(scores), solved_of(scores)

    def cell(**at):
        if cd.sel(at).isnull().all():
            return ""
        return f"{mm(np.median(cd.sel(at)))}; {percent(solved.sel(at).mean())}"

    rows = [
        [plain(method), *(cell(curve=method, case=case) for case in scores.case.values)]
        for method in scores.curve.values
    ]
    title = f"Median CD; share solved, of {scores.sizes['trial']} scenes"
    return table([title, *map(plain, scores.case.values)], rows)


def all_cases(data):
    scores, rows = data["ext_cases"], []
    for case in scores.case.values:
        for method in scores.curve.values:
            one = scores.sel(case=case, curve=method)
            if case == "noise only" or one.cd.isnull().all():
                continue
            right = solved_of(one)
            shares = (
                right,
                one["count"] == one.true_count,
                one.matched.sum() / one.true_count.sum(),
                one.ok,
                (one.ok == 1) & ~right,
            )
            rows.append(
                [
                    plain(case),
                    plain(method),
                    estimate(chamfer_of(one), mm),
                    estimate(one.phase_rmse, rad),
                    *(percent(s.mean()) for s in shares),
                ]
            )
    header = (
        "Case",
        "Method",
        "CD",
        "Phase RMSE",
        "Solved",
        "Right count",
        "Matched",
        '"ok"',
        '"ok" but not solved',
    )
    alarms = scores["count"].sel(case="noise only", curve=JOINT) > 0
    return (
        f"{scores.sizes['trial']} scenes a case. CD and phase RMSE are medians"
        f"{_with_intervals(scores)}. A scatterer is "
        f"matched if an estimate lies within λ/4.\n\n{table(header, rows)}\n\n"
        f"On noise alone, the joint method reports a scatterer in {int(alarms.sum())} of "
        f"{alarms.size} trials."
    )


def bound(data):
    scores = data["ext_joint_snr"]
    position = np.sqrt(scores.squared_error.sum("trial") / scores.matched.sum("trial"))
    phase = np.sqrt((scores.phase_rmse**2).mean("trial"))
    joint, rows = scores.sel(curve=JOINT).sum("trial"), []
    for snr in scores.snr_db.values:
        row, total = [f"{snr:g} dB"], joint.sel(snr_db=snr)
        for rmse, unit in ((position, mm), (phase, rad)):
            ours, least = rmse.sel(snr_db=snr, curve=[JOINT, BOUND]).values
            row += [unit(ours), f"{ours / least:.2f}"]
        check = position.sel(snr_db=snr, curve=[f"{JOINT}, independent phases", BOUND]).values
        rows.append(
            [
                *row,
                f"{check[0] / check[1]:.2f}",
                percent(total.covered / total.matched / 2),
                percent(total.matched / total.true_count),
            ]
        )
    header = (
        "SNR",
        "Position RMSE",
        "Over the bound",
        "Phase RMSE",
        "Over the bound",
        "Position over the bound, with independent phases",
        "95 % intervals cover",
        "Matched",
    )
    return f"{scores.sizes['trial']} scenes a row:\n\n{table(header, rows)}"


def chain_readings(data):
    scores = data["ext_coarse"]
    scores = scores.sel(los_share=scores.los_share.max())
    rows = [
        [curve, estimate(chamfer_of(one), mm), share(solved_of(one)), estimate(one.phase_rmse, rad)]
        for curve, one in ((curve, scores.sel(curve=curve)) for curve in CHAINS)
    ]
    return table(
        [
            f"{scores.sizes['trial']} scenes, with direct paths on all links",
            "CD",
            "Solved",
            "Phase RMSE",
        ],
        rows,
    )


def brightness(data):
    scores, rows = along(data["ext_coarse"], "cross_section"), []
    curves = GATE_ON_NODES, NODE_FIT, CHAINS[-1]
    for area in scores.cross_section.values:
        one = scores.sel(cross_section=area)
        decibels = f"{10 * np.log10(one.direct_over_echoes.median()):.0f} dB"
        errors = (estimate(one.phase_rmse.sel(curve=curve), rad) for curve in curves)
        rows.append([f"{area:g} m²", decibels, *errors])
    header = "Cross-section", "Median direct path over the echoes"
    return table([*header, *(f"Phase RMSE: {curve}" for curve in curves)], rows)


def reach(data):
    scores = along(data["ext_reach"], "snr_db")
    cd = chamfer_of(scores)
    title = f"Median CD of {cd.sizes['trial']} scenes on 64 subcarriers, at an SNR of"
    return _across(cd, title, mm, lambda snr: f"{snr:g} dB")


def coarse_phases(data):
    scores = data["ext_coarse"]
    parts = [
        _across(values, f"{title}; links with a direct path:", unit, percent)
        for values, title, unit in (
            (scores.phase_rmse, "Phase RMSE", rad),
            (scores.leakage, "Leakage over the echoes' energy", lambda r: f"{digits(r, 2)} times"),
        )
    ]
    return (
        f"Medians over {scores.sizes['trial']} scenes{_with_intervals(scores)}:\n\n"
        + "\n\n".join(parts)
    )


def layouts(data):
    scores, rows = data["ext_layouts"], []
    cd, surplus = chamfer_of(scores), scores["count"] - scores.true_count
    right, ok = solved_of(scores), scores.ok == 1

    def cell(**at):
        return f"{mm(np.median(cd.sel(at)))}; {percent(right.sel(at).mean())}"

    names = scores.layout.values
    for method in scores.curve.values:
        rows.append([plain(method), *(cell(curve=method, layout=name) for name in names)])
    for title, which in {"solved": right, "with a false scatterer": surplus > 0}.items():
        shares = (ok & which).sel(curve=JOINT).mean("trial").values
        rows.append([f'{JOINT}: "ok" and {title}', *map(percent, shares)])
    return table([f"Median CD; share solved, of {scores.sizes['trial']} scenes", *names], rows)


def payoff(data):
    scores = data["ext_payoff"]
    rates = scores.sum_rate.median("trial").transpose("curve", ...)
    rows = [[plain(rate.curve.item()), *map(digits, rate.values)] for rate in rates]
    title = f"Median sum rate (bit/s/Hz) of {scores.sizes['trial']} scenes; with a direct path:"
    return table([title, *map(percent, scores.los_share.values)], rows)


def limits(data):
    scores, rows = data["ext_limits"].sel(curve=JOINT), []
    titles = {
        "nodes": ("Nodes on each side", digits),
        "n_scatterers": ("Scatterers", digits),
        "separation": ("Two scatterers, apart by", mm),
        "wall": ("A wall of length", mm),
        "phase_std": ("Phase error", rad),
        "survey_std": ("Error of node positions", mm),
    }
    for name, (title, unit) in titles.items():
        for value in scores[name].values:
            one = along(scores, name).sel({name: value})
            cd, ok, count, true = chamfer_of(one), one.ok, one["count"], one.true_count
            rows.append(
                [
                    f"{title} {unit(value)}",
                    mm(cd.median()),
                    f"{digits(count.median())} of {digits(true.median())}",
                    percent(ok.mean()),
                    mm(cd.where(ok == 1).max()) if ok.any() else "",
                ]
            )
    header = (
        "Change to the standard scene",
        "Median CD",
        "Median count",
        '"ok"',
        'Worst CD marked "ok"',
    )
    return f"The joint method, {scores.sizes['trial']} scenes a row:\n\n{table(header, rows)}"


def fresnel(data):
    if "ext_fresnel" not in data:
        return "Left out: the Institut Fresnel files were not found."
    scores, rows = data["ext_fresnel"], []
    for file in scores.file.values:
        for method in scores.curve.values:
            one = scores.sel(file=file, curve=method)
            apart = (
                f"{digits(1e3 * one.separation.min())} to {digits(1e3 * one.separation.max())} mm"
                if one.separation.any()
                else ""
            )
            rows.append(
                [
                    f"`{file}`",
                    plain(method),
                    mm(one.error.median()),
                    mm(one.error.max()),
                    apart,
                    rad(one.phase_rmse.median()),
                    percent(one.ok.mean()),
                ]
            )
    runs, ok, on_target, in_air = scores.endings.sum(["file", "curve", "trial"]).values
    singly = (
        f'On each single frequency up to 6 GHz, the joint method is "ok" in {ok:.0f} of {runs:.0f} '
        f"runs. In {on_target:.0f} of those, its strongest scatterer lies within the plastic and "
        f"not in the foam around it. In {in_air:.0f} of them, any scatterer lies in empty air."
    )
    header = "File", "Method", "Median error", "Worst", "The two, apart", "Phase RMSE", '"ok"'
    stored = (
        " These rows are the committed reference: the files were not found."
        if scores.attrs.get("stored")
        else ""
    )
    return (
        f"{scores.sizes['trial']} draws of the phases.{stored}\n\n{table(header, rows)}\n\n{singly}"
    )


def raytraced(data):
    scores = data["ext_raytraced"]
    return (
        f"Over {scores.sizes['trial']} draws of the clocks, every post is within "
        f"{mm(scores.worst_error.max())} of one of the three strongest scatterers; λ/4 is 75 mm. "
        f"The phase RMSE is {rad(scores.phase_rmse.median())}. In the median, the method reports "
        f"{digits(scores['count'].median())} points and leaves "
        f"{percent(scores.unexplained.median())} of the echoes unexplained."
    )


def traced_room(data):
    scores = data["ext_traced_room"]
    cd, right = chamfer_of(scores), (scores.ok == 1) & (scores["count"] == 3)
    return (
        f"Over {scores.sizes['trial']} draws, the median CD is {mm(cd.median())} and the "
        f'worst is {mm(cd.max())}. The status is "ok" with exactly three scatterers in '
        f"{percent(right.mean())} of them. A second capture of the empty room yields a scatterer "
        f"in {percent((scores.count_when_empty > 0).mean())}."
    )


def rooms(data):
    scores, rows = data["ext_rooms"], []
    for case in scores.case.values:
        joint, summed = (scores.sel(case=case, curve=curve) for curve in (JOINT, DELAY_AND_SUM))
        right = (joint.ok == 1) & (joint["count"] == joint.true_count)
        cover = joint.covered.sum() / (2 * joint.matched.sum())
        shares = percent((joint.cd < CENTIMETRE).mean()), percent(right.mean())
        covered = "" if "person" in case else percent(cover)
        baseline = mm(chamfer_of(summed).median()), percent((summed.cd < CENTIMETRE).mean())
        rows.append([case, mm(chamfer_of(joint).median()), *shares, covered, *baseline])
    header = (
        "Case",
        "Median error",
        "Under 10 mm",
        '"ok" with the right count',
        "95 % intervals cover",
        "Delay-and-sum: median",
        "Under 10 mm",
    )
    return f"There are {scores.sizes['trial']} scenes in each row.\n\n{table(header, rows)}"


def walls(data):
    scores, rows = data["ext_walls"], []
    for case in scores.case.values:
        ours, free, chain = (scores.sel(case=case, curve=c) for c in (JOINT, NO_WALLS, CHAINS[-1]))
        right = (ours.ok == 1) & (ours.detected >= 0.9) & (ours.false == 0)
        wrong = (ours.ok == 1) & (ours.false > 0)
        shares = [percent(x.mean()) for x in (ours.wall_error < 2 * CENTIMETRE, right, wrong)]
        phases = [rad(one.phase_rmse.median()) for one in (ours, free, chain)]
        covers = ours.walls_covered, ours.clocks_covered, free.clocks_covered
        covers = [percent(x.mean()) if x.notnull().any() else "" for x in covers]
        rows.append([case, *shares, *phases, *covers])
    header = "Case", "Walls within 20 mm", "Right", '"ok" with a false one', "Phase RMSE"
    header += "With `walls=False`", "The paper's chain", "95 % intervals cover: walls", "Clocks"
    header += ("Clocks, with `walls=False`",)
    return f"There are {scores.sizes['trial']} scenes in each row.\n\n{table(header, rows)}"


def tracking(data):
    scores, rows = data["ext_tracking"], []
    for case in scores.case.values:
        one = scores.sel(case=case)
        total, row = one.sum("trial"), [plain(case), *[""] * 4]
        if total.wanted:
            errors = np.median(one.position_error), np.median(one.velocity_error)
            row[1:4] = percent(total.near / total.wanted), mm(errors[0]), f"{errors[1]:.2g} m/s"
            row[2:4] = row[2:4] if np.isfinite(errors).all() else ("", "")
        if total.matched:
            row[4] = percent(total.covered / total.matched / 2)
        false = percent(total.false / total.reported) if total.reported else ""
        rows.append([*row, false, percent((one.tracks > 0).mean()), percent(one.ok.mean())])
    header = "Case", "Within 0.25 m", "Median error", "Of velocity", "95 % intervals cover"
    header += "Positions over 0.5 m from anyone", "Recordings with a track", '"ok"'
    return f"There are {scores.sizes['trial']} recordings in each row.\n\n{table(header, rows)}"


def trust(data):
    scores = data["ext_trust"]
    wrong, cluttered, empty = scores.wrong_sign > 0, scores.cluttered > 0, scores.targets == 0
    groups = {
        "all": wrong | ~wrong,
        "targets, and a background if the room is furnished": ~(wrong | cluttered | empty),
        "no target, and a background if the room is furnished": ~(wrong | cluttered) & empty,
        "furnished, with no background": cluttered & ~wrong,
        "the wrong sign convention": wrong,
    }
    counted = [scores.ok, scores.ok * scores["count"]]
    counted += [scores[name] for name in ("false", "missed", "sign_named", "failed")]
    rows = [
        [name, int(which.sum()), *(int((which & (values > 0)).sum()) for values in counted)]
        for name, which in groups.items()
    ]
    header = (
        "Scenes",
        "Number",
        '"ok"',
        '"ok" with a scatterer',
        '"ok" with a false one',
        '"ok" with a target missed',
        "Status names the sign",
        "Raised an error",
    )
    return table(header, rows)


def measured(data):
    if "ext_measured" not in data:
        return "Left out: the files were not found."
    scores, lines = data["ext_measured"], []
    subjects = {
        "phantom": "**Phantom.** The strongest scatterer is {} from the tumour's stated centre.",
        "pins": "**Pins.** The two strongest objects are within {} of the peaks of delay-and-sum.",
    }
    for name, sentence in subjects.items():
        if (error := scores.get(f"{name}_error")) is not None:
            status = error.status.partition(":")[0]
            lines.append(f'{sentence.format(mm(error))} The status is "{status}".')
    if "phase_rmse" in scores:
        before, freefit, joint = map(rad, scores.phase_rmse.median("half"))
        lines.append(
            f"**Techtile.** In the median of {scores.sizes['half']} random halves of the stops, "
            f"the receivers' phases are {joint} off, against {freefit} for the plain fit and "
            f'{before} uncorrected. `sync_status` is "ok" in {percent(scores.sync_ok.mean())} of '
            f'them. With the wrong sign convention, `status` or `sync_status` is "ok" in '
            f"{percent(scores.ok_with_wrong_sign.mean())} of them."
        )
    stored = "\n\nThese figures are the committed reference: the files were not found."
    return "\n".join(f"- {line}" for line in lines) + stored * scores.attrs.get("stored", 0)


def walks(data):
    if "ext_walks" not in data:
        return "Left out: the files were not found."
    scores, rows = data["ext_walks"].drop_vars("position"), []
    delft = scores.walk == "triangle"
    for name, which in {"WiTraj": ~delft, "Delft": delft}.items():
        for method in scores.curve.values:
            one = scores.sel(curve=method, walk=which).dropna("walk", subset=["error"])
            if count := one.sizes["walk"]:
                error = float(np.median(one.error))
                shown = (
                    (f"{error:.2f} m", percent(one.cover.mean())) if error < np.inf else ("", "")
                )
                ok = f"{int((one.ok * (one.tracks == 1)).sum())} of {count}"
                rows.append([name, method, *shown, ok * bool(one.ok.count())])
    stored = "\n\nThese figures are the committed reference: the files were not found."
    header = "Walks", "Method", "Error", "Cover", 'One track, and "ok"'
    return table(header, rows) + stored * scores.attrs.get("stored", 0)


def against_snr(data):
    cd = chamfer_of(data["ext_additions"], "_by_snr_db")
    title = f"Median CD of {cd.sizes['trial']} scenes, at an SNR of"
    return _across(cd, title, mm, lambda snr: f"{snr:g} dB")


def headline(data):
    scores, rows = data["ext_cases"], []
    papers = GAMP_OFF_GRID, GAMP_GRADIENT, OGAMP + NO_AO, OGAMP
    for method in (*papers, BACKPROJECTION, RECENTRED, NOMP, JOINT):
        one = scores.sel(curve=method)
        rows.append([method])
        for case in (one.sel(case="standard"), one.sel(case="in the middle 75 %")):
            rows[-1] += [estimate(chamfer_of(case), mm), percent(solved_of(case).mean())]
        rows[-1].append(estimate(one.phase_rmse.sel(case="standard"), rad))
    header = "CD, anywhere in the pixel", "Solved", "CD, in its middle 75 %", "Solved"
    return table(
        [f"{scores.sizes['trial']} simulated scenes", *header, "Phase RMSE, anywhere"], rows
    )


def picture(name):
    return f"![{figure_title(name)}](../figures/{name}.png)"


def figures(data):
    rows = []
    for name, notebook in figure_notebooks().items():
        count = data[name].sizes.get("trial", 1) if name in data else 1
        trials = f"{count} {'draws' if name in REDRAWN else 'scenes'}" if count > 1 else ""
        links = [f"[notebook](../{path_of(notebook).as_posix()})", f"[PDF](../figures/{name}.pdf)"]
        links += [f"[CSV](../figures/{name}.csv)"] * (name in TABULATED)
        links += [f"[Dataset](../data/reference/{name}.nc)"] * simulates(notebook)
        rows.append([picture(name).removeprefix("!"), f"`{name}`", trials, ", ".join(links)])
    return table(["Figure", "Target", "Each case rests on", "Files"], rows)


def field(name, data):
    """The text that stands for `$name` in a template. A notebook's name is its figure."""
    if name in figure_notebooks():
        return picture(name)
    return (globals().get(name) or getattr(verdicts, name))(data)
