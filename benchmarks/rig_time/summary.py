"""The tables and the plot."""

import math
from dataclasses import asdict
from statistics import median

from benchmarks.rig_time.problems import PROBLEMS
from benchmarks.rig_time.runs import OURS, PEERS, TUNERS
from hil.analysis.campaigns.standings import standing, steps_text
from hil.reports.html.charts import MUTED, PALETTE

COLOURS = {
    "auto": PALETTE[2],
    "model-free": PALETTE[0],
    "best peer": PALETTE[1],
    "other peers": MUTED,
}
HEADINGS = [
    *("Tuner", "Results on target", "Steps in all", "Grade", "Trials that trip"),
    *("First reaches the target", "CPU", "Commit"),
]
PREFACE = """\
`python -m benchmarks.rig_time` writes this page from `results.csv`; [the method](README.md) is
beside it. The first four figures are of the whole run, as median (worst). "First reaches the
target" gives the runs that ever did, and the median steps until then with their 95 % interval.
Peers never end by themselves, so they have only that. The best peer is bold."""


def grouped(results):
    """By problem and tuner, in their usual order."""
    found = {
        problem: {
            tuner: runs
            for tuner in TUNERS
            if (runs := [r for r in results if (r.problem, r.tuner) == (problem, tuner)])
        }
        for problem in PROBLEMS
    }
    return {problem: tuners for problem, tuners in found.items() if tuners}


def summed(runs):
    return standing([{**asdict(run), "failure": None} for run in runs])


def best_peer(tuners):
    """By median steps, then by the share of successes, then by the grade reached."""

    def rank(tuner):
        entry = summed(tuners[tuner])
        return entry["steps"] or math.inf, -entry["arrived"] / entry["runs"], entry["grade"]

    return min((tuner for tuner in tuners if tuner in PEERS), key=rank, default=None)


def markdown(results):
    lines = ["# Rig time: results", "", PREFACE, ""]
    for name, tuners in grouped(results).items():
        problem = PROBLEMS[name]
        rows = [_row(problem, tuner, runs, best_peer(tuners)) for tuner, runs in tuners.items()]
        lines += [f"## {name}: {_targets(tuners)} within {problem.budget:,} steps", ""]
        lines += [f"| {' | '.join(row)} |" for row in (HEADINGS, ["---"] * len(HEADINGS), *rows)]
        lines.append("")
    return "\n".join(lines)


def _targets(tuners):
    targets = sorted({run.target for runs in tuners.values() for run in runs})
    return f"grade {targets[0]:g}" + (f" to {targets[-1]:g}" if len(targets) > 1 else "")


def _row(problem, tuner, runs, best):
    entry, budget = summed(runs), min(run.budget for run in runs)
    title = f"`{tuner}`" if tuner in OURS else f"**{tuner}**" if tuner == best else tuner
    title += f" (budget {budget:,})" if budget < problem.budget else ""
    first = f"{entry['arrived']} of {entry['runs']}: {steps_text(entry)}"
    commits = ", ".join(sorted({run.commit for run in runs}))
    whole = _whole(runs) if tuner in OURS else [""] * 4
    return [title, *whole, first, f"{entry['cpu_seconds']:.0f} s", commits]


def _whole(runs):
    steps, grades = [run.whole_steps for run in runs], [run.whole_grade for run in runs]
    trips = [run.whole_trips / run.whole_trials for run in runs]
    return [
        f"{sum(run.whole_grade <= run.target for run in runs)} of {len(runs)}",
        f"{median(steps):,.0f} ({max(steps):,})",
        f"{median(grades):.2f} ({max(grades):.2f})",
        f"{median(trips):.1%} ({max(trips):.1%})",
    ]


def plot(results, path):
    """For each problem, the share of runs that have succeeded against the steps played."""
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D

    problems = grouped(results)
    columns = min(len(problems), 4)
    rows = math.ceil(len(problems) / columns)
    figure = Figure(figsize=(3.2 * columns, 2.7 * rows + 0.3), layout="constrained")
    for place, (name, tuners) in enumerate(problems.items()):
        axes = figure.add_subplot(rows, columns, place + 1)
        _panel(axes, PROBLEMS[name], tuners)
        axes.set_ylabel("" if place % columns else "runs that have succeeded")
    keys = [Line2D([], [], color=colour, label=label) for label, colour in COLOURS.items()]
    figure.legend(handles=keys, loc="outside upper left", ncols=len(keys), frameon=False)
    figure.savefig(path, dpi=110)


def _panel(axes, problem, tuners):
    from matplotlib.ticker import PercentFormatter, StrMethodFormatter

    best = best_peer(tuners)
    first = min([100, *(run.steps for runs in tuners.values() for run in runs)]) * 0.8
    for tuner, runs in tuners.items():
        kind = "best peer" if tuner == best else "other peers" if tuner in PEERS else tuner
        if kind in COLOURS:
            steps = [first, *sorted(run.steps for run in runs if run.arrived)]
            shares = [count / len(runs) for count in range(len(steps))]
            ends = [*steps, runs[0].budget], [*shares, shares[-1]]
            weight = 1.0 if kind == "other peers" else 2.2
            axes.step(*ends, where="post", color=COLOURS[kind], linewidth=weight, zorder=2 + weight)
    axes.set(xscale="log", xlim=(first, problem.budget), ylim=(-0.03, 1.03), xlabel="rig steps")
    title = f"{problem.name}: {_targets(tuners)}\nbest peer: {best or 'none was run'}"
    axes.set_title(title, fontsize=10, loc="left")
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="#e9ecf0")
