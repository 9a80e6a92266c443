from dataclasses import replace

import pytest

from chainplan.experiments.compare import Comparison, Variant, run_trials
from chainplan.experiments.presets import generate
from chainplan.experiments.reproduce import PAPERS
from chainplan.experiments.reproduce.claims import examine
from chainplan.experiments.reproduce.dfsc import across_domains
from chainplan.experiments.reproduce.output import panels
from chainplan.experiments.reproduce.placing import in_turn, together
from chainplan.experiments.reproduce.run import find_paper
from chainplan.experiments.reproduce.samples import Table
from chainplan.experiments.reproduce.sfc_ceb import alone
from chainplan.experiments.reproduce.study import Reproduction, Settings
from chainplan.planning import place
from tests.support import SHARED, needs_shared

SMALL = Settings(quick=True, seeds=1, time_limit=0.05)


@pytest.mark.parametrize("paper", PAPERS)
def test_every_claim_is_measured_and_every_line_is_drawn(paper, tmp_path):
    experiments = find_paper(paper).experiments(SMALL)
    for experiment in experiments:
        comparison = run_trials(experiment.trials, workers=0, journal=tmp_path / "journal")
        assert not comparison.problems
        for claim in experiment.claims:
            assert examine(claim, Table(comparison.results)).measured, claim.text
        for panel in panels(Reproduction(paper, "", experiment, comparison, ())):
            assert panel.lines and all(len(line.points) > 1 for line in panel.lines), panel.title
    assert any(claim.headline for each in experiments for claim in each.claims)
    assert any("(ours)" in trial.method for each in experiments for trial in each.trials)


@pytest.mark.parametrize("paper", PAPERS)
def test_an_experiment_whose_trials_all_failed_can_still_be_reported(paper):
    for experiment in find_paper(paper).experiments(replace(SMALL, quick=False)):
        assert {examine(claim, Table(())).verdict for claim in experiment.claims} <= {"not measured", None}
        drawn = panels(Reproduction(paper, "", experiment, Comparison(()), ()))
        assert not [line for panel in drawn for line in panel.lines if line.points]


def test_one_pass_gives_what_separate_runs_give():
    series = in_turn(Variant("greedy"), 3, {"preset": "ptbp"}, (5, 20))
    for count in (5, 20):
        plan = place(generate("ptbp", requests=count, seed=3), "greedy")
        assert series["cost"][count] == pytest.approx(plan.cost.total)


def test_a_batch_is_taken_in_the_method_s_own_order():
    batch, online = (task(Variant("ptbp"), 3, {"preset": "ptbp"}, [20]) for task in (together, in_turn))
    plan = place(generate("ptbp", requests=20, seed=3), "ptbp")
    assert online["cost"][20] != batch["cost"][20] == pytest.approx(plan.cost.total)


def test_the_optimum_is_for_the_requests_that_the_method_placed():
    workload = {"preset": "dfsc", "capacity_scale": 0.02}
    series = across_domains(Variant("dfsc"), 0, workload, [12], optimum=True)
    at_end = {metric: values[12] for metric, values in series.items() if isinstance(values, dict)}
    assert 0 < at_end["placed"] < 12
    assert 0 < at_end["best_bound"] <= at_end["best_total"] * (1 + 1e-9) <= at_end["mean_total"] * (1 + 1e-6)
    for plan in ("mean", "best"):
        kinds = sum(at_end[f"{plan}_{kind}"] for kind in ("cpu", "memory", "traffic"))
        assert kinds == pytest.approx(at_end[f"{plan}_total"])


def test_only_a_heuristic_misses_a_lone_request_s_optimum():
    workload = {"preset": "sfc-ceb", "topology": "topozoo/Abilene", "requests": 20}
    assert alone(Variant("exact"), 0, workload)["missed"] == 0
    assert alone(Variant("random"), 0, workload)["missed"] > 0.5


@needs_shared
def test_the_zoo_s_own_files_give_the_papers_networks():
    originals = replace(SMALL, topologies=SHARED / "data" / "zoo")
    assert [len(each.network("Internode").nodes) for each in (SMALL, originals)] == [20, 66]
