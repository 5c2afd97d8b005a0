"""The rig steps of a whole run, and those until its recommendation first reaches a target.

python -m benchmarks.rig_time                       # writes the tables of results.md
python -m benchmarks.rig_time --plot benchmarks/rig_time/results.png
python -m benchmarks.rig_time --tuners auto,model-free --problems valve,servo --again

Only the runs that --tuners asks for are played, and of these only the missing ones unless --again.
"""

import argparse
import os
import sys
from itertools import product
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from benchmarks.rig_time import optimum, results, runs, summary
from benchmarks.rig_time.problems import PROBLEMS
from hil.analysis.campaigns.arguments import listed, seed_list
from hil.analysis.campaigns.executor import Executor


def names(known, **groups):
    def parse(text):
        chosen = [name for entry in listed(text) for name in groups.get(entry, [entry])]
        if not set(chosen) <= set(known):
            raise argparse.ArgumentTypeError(f"choose from {', '.join([*known, *groups])}")
        return chosen

    return parse


def arguments():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    pid = [name for name, problem in PROBLEMS.items() if not problem.is_valve]
    add = parser.add_argument
    add("--tuners", type=names(runs.TUNERS, ours=runs.OURS, peers=runs.PEERS), default=[])
    add("--problems", type=names(PROBLEMS, pid=pid), default=list(PROBLEMS))
    add("--seeds", type=seed_list, default="301-315")
    add("--again", action="store_true")
    add("--workers", type=int)
    add("--scheduler")
    add("--results", type=Path, default=results.RESULTS)
    add("--plot", type=Path)
    return parser.parse_args()


def play(asked):
    stored, keys = results.load(asked.results), []
    commit = runs.present_commit() if asked.tuners else None
    for seed, name, tuner in product(asked.seeds, asked.problems, asked.tuners):
        if runs.applies(tuner, problem := PROBLEMS[name]):
            if problem.goal is None:
                optimum.ensure(problem, seed)
            former = stored.get(key := (name, tuner, seed))
            terms = runs.budget_of(tuner, problem), problem.target(seed)
            if asked.again or former is None or (former.budget, former.target) != terms:
                keys.append((*key, commit))

    def store(index, result):
        results.store(asked.results, result)
        print(result, file=sys.stderr, flush=True)

    Executor(asked.workers, asked.scheduler, print).run(runs.run, dict(enumerate(keys)), store)


def main():
    play(asked := arguments())
    shown = list(results.load(asked.results).values())
    asked.results.with_suffix(".md").write_text(summary.markdown(shown), encoding="utf-8")
    if asked.plot:
        summary.plot(shown, asked.plot)


if __name__ == "__main__":
    main()
