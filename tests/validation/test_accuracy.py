"""Accuracy on the full data sets, which must be on this machine or within reach."""

from statistics import mean

import pytest

import cosim


@pytest.mark.validation
@pytest.mark.parametrize(("scenario", "seeds", "floor"), [("mnist-ssm", 3, 0.90)])
def test_a_shipped_scenario_reaches_its_accuracy(scenario, seeds, floor):
    assert mean(cosim.run(scenario, {"seed": s}).accuracy.test for s in range(seeds)) >= floor
