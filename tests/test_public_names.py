"""Every name that a release has made public stays so, and has its entry in the API reference."""

import importlib
import re

import pytest

from support import ROOT

RELEASED = {
    "smdp": (
        "SMDP ActionIntervals ContinuousAction ConvergenceError Description Evaluation InputError "
        "Interval Iteration ModelError Policy PrecisionWarning Proof SMDPError Simulation SizeError "
        "Solution Verification Violation describe evaluate simulate to_networkx verify"
    ),
    "smdp.solvers": "METHODS solve",
    "smdp.solvers.studies": (
        "Breakpoint ControlLimit Counterexample Sensitivity Sweep best_control_limit breakpoints "
        "find_counterexample sweep"
    ),
    "smdp.structure": (
        "Conditions Gaps Structure Threshold Verdict Witness action_gaps policy_structure "
        "sufficient_conditions"
    ),
    "smdp.plots": "plot_convergence plot_policy plot_values save_figure",
    "smdp.tables": "Table csv_text read_table write_csv",
    "smdp.models": (
        "ConformanceError Plugin Report check_plugin from_settings installed load plugin_class read_settings"
    ),
    "smdp.models.settings": (
        "SettingError as_tuples each from_settings named non_negative one_of one_or_each positive "
        "probability probability_matrix probability_vector real whole"
    ),
    "smdp.models.lifetime": (
        "Bathtub Exponential Gamma Gompertz HazardFunction Lifetime LogLogistic Lognormal ScipyLifetime "
        "Uniform Weibull as_lifetime"
    ),
    "smdp.models.phm": (
        "PHM Bracket Condition ContinuousCondition CrossCheck GammaWear IntervalChoice IntervalSearch "
        "PHMReport ThresholdTrace"
    ),
    "smdp.models.phm.records": (
        "Advice Fit Outcome Replay RiskScore StandardErrors UnitAdvice advise fit replay"
    ),
    "smdp.models.age": "AgeReplacement AgeReport",
    "smdp.models.minimal_repair": "MinimalRepair",
    "smdp.models.shock": "Shock",
    "smdp.models.deterioration": "Deterioration Repair",
    "smdp.models.multi_component": "Component MultiComponent",
}


@pytest.mark.parametrize("name", RELEASED)
def test_released_names_stay_public(name):
    module = importlib.import_module(name)
    assert set(RELEASED[name].split()) <= set(module.__all__) <= set(dir(module))


def test_the_reference_lists_the_same_modules():
    assert re.findall(r"^::: (\S+)", (ROOT / "docs" / "api.md").read_text("utf-8"), re.MULTILINE) == list(
        RELEASED
    )
