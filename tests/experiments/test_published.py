"""The summaries in docs/figures have their trials, and docs/paper.md says what they say."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from sparsegreedy import theory

DOCS = Path(__file__).parents[2] / "docs"
SLOW = ["MMP-BF", "LASSO", "MOLS L=3", "A*OMP", "Viterbi", "SSC-BP"]
# The fewest trials a point, for most solvers and for the slow ones.
TRIALS = dict.fromkeys(["1", "2", "3", "4", "5", "further"], (100, 20))
TRIALS |= {"6": (20, 4), "7": (20, 5), "8": (20, 5), "phase": (20, 20)}


def points(figure):
    return pd.read_csv(DOCS / "figures" / f"figure-{figure}.csv")


def by_solver(figure, score, *index):
    return points(figure).pivot(index=list(index), columns="solver", values=score)


def assert_page_says(*phrases):
    page = " ".join((DOCS / "paper.md").read_text(encoding="utf-8").split())
    for phrase in phrases:
        assert phrase in page


@pytest.mark.parametrize("figure", TRIALS)
def test_every_point_has_its_trials(figure):
    table, (usual, slow) = points(figure), TRIALS[figure]
    assert (table.n_trials >= np.where(table.solver.isin(SLOW), slow, usual)).all()
    assert_page_says(f"(figures/figure-{figure}.png)", f"(figures/figure-{figure}.csv)")


def test_the_claims_about_measurements():
    x, n = points(1).scaled_sparsity, points(1).n_rows
    enough = points(2).query("n_nonzero_coefs == 5 and exact >= 0.95").n_rows.min()
    assert_page_says(
        f"linear, with slope {x @ n / (x @ x):.2f}",
        f"asks for {theory.required_measurements(1024, 5)} measurements, where {enough} suffice",
    )
    for figure in 2, 3:
        assert (points(figure).bound <= points(figure).exact).all()


def test_the_claims_about_recovery():
    rates = by_solver(4, "exact", "shift", "n_nonzero_coefs")
    best, rivals = rates["AOLS L=3"], rates[["OMP", "MMP-BF", "MMP-DF", "LASSO"]].max(axis=1)
    assert (best >= rates.max(axis=1)).all() and best.equals(rates["AOLS L=5"])
    assert rivals[0, 225] == rivals[10, 150] == 0
    least = by_solver(5, "partial", "shift", "n_nonzero_coefs").min(axis=1)
    assert_page_says(
        f"at T = 0 and k = 225 it recovers {best[0, 225]:.0%} of the signals, and its rivals none",
        f"at T = 10 and k = 150 it recovers {best[10, 150]:.0%}, and OMP, MMP and the LASSO none",
        f"at k = 200, each finds at least {np.floor(100 * least[0, 200]):.0f}%",
    )


def test_the_claims_about_time():
    times = by_solver(6, "seconds", "shift", "n_nonzero_coefs")
    over_omp = times.div(times["OMP"], axis=0).median()
    clustering = pd.concat(by_solver(figure, "seconds", "n_samples") for figure in (7, 8))
    lead = clustering["SSC-BP"] / clustering["ASSC L=2"]
    assert (clustering["SSC-OMP"] / clustering["ASSC L=2"]).between(0.75, 1.33).all()
    assert_page_says(
        f"is {over_omp['AOLS L=1']:.1f} with L = 1, and {over_omp['AOLS L=3']:.1f} with L = 3",
        f"{(times['MOLS L=3'] / times['AOLS L=3']).median():.0f} times, in the median",
        f"{lead.min():.0f} to {lead.max():.0f} times as fast as the other",
    )


def test_the_claims_about_clustering():
    random, shifted = (points(n).query("n_samples == 5000").set_index("solver") for n in (7, 8))
    for scores in random, shifted:
        ours, peer = scores.loc["ASSC L=2"], scores.loc["SSC-BP"]
        assert scores.preserving_rate.idxmax() == "ASSC L=2"
        assert abs(ours.preserving_error - peer.preserving_error) < 0.005
    random, shifted = random.accuracy, shifted.accuracy
    assert_page_says(
        f"{random['ASSC L=2']:.0%} with L = 2, against {random['SSC-OMP']:.0%} for SSC-OMP and "
        f"{random['SSC-BP']:.0%} for SSC-BP",
        f"{shifted['ASSC L=2']:.0%} with L = 2, against at most "
        f"{shifted.drop('ASSC L=2').max():.0%} for the others",
    )
