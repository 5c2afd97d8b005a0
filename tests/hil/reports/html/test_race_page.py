from hil.analysis.campaigns.standings import standing
from hil.reports.html.race_page import median_curve, write_race_page

HOSTILE = "<img src=x onerror=window.ran=1>%{x}"


def test_the_median_begins_with_the_last_run_and_an_ended_one_keeps_its_grade():
    curves = [[(10, 1, 9), (20, 2, 2)], [(15, 1, 8), (100, 2, 1)], [(5, 1, 7), (50, 2, 3)]]
    found = dict(zip(*median_curve(curves), strict=True))
    assert (min(found), max(found)) == (15, 100)
    assert [found[steps] for steps in (15, 20, 50, 100)] == [8, 7, 3, 2]


def write_race(folder):
    """Gives the page, and the numbers of its runs and its strategies."""
    usual = {
        "arrived": True,
        "trials": 3,
        "trips": 0,
        "grade": 2,
        "cpu_seconds": 1,
        "failure": None,
    }
    paces = {HOSTILE: 100, "close": 110, "slow": 1000}
    runs = {
        name: [
            usual | {"strategy": name, "seed": n, "steps": n * pace, "curve": curve}
            for n in range(1, 7)
            if (curve := [(10, 1, 9), (n * pace, 3, 2)])
        ]
        for name, pace in paces.items()
    }
    entries = [{"strategy": name, **standing(own)} for name, own in runs.items()]
    every = [run for own in runs.values() for run in own]
    write_race_page(path := folder / "race.html", HOSTILE, 2.3, entries, every)
    return path, len(every), len(paces)
