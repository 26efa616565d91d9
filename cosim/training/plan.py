"""Everything that is looked up and checked before a run starts."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from cosim.config.document import Document
from cosim.config.scenario import ScenarioSource, read_scenario
from cosim.data import named
from cosim.data.dataset import Dataset
from cosim.data.load import load_data, located
from cosim.hardware.kinds import BUILT_IN, Kinds
from cosim.netlist.choices import settle
from cosim.netlist.design import Design, build_design


@dataclass(frozen=True)
class Plan:
    design: Design
    document: Document
    _data: Dataset | None

    def data(self) -> Dataset:
        """The data set. A published one is not read, or downloaded, until this is called."""
        return self._data or load_data(self.design.scenario.data, self.document.section("data"))


def make_plan(
    source: ScenarioSource, overrides: Mapping[str, Any] | None = None, kinds: Kinds = BUILT_IN
) -> Plan:
    """Read and check a scenario. Raises `InputError` for whatever is wrong with it."""
    choices = settle(read_scenario(source, overrides), kinds)
    section = choices.document.section("data")
    choice = located(choices.scenario.data, section)
    choices = replace(choices, scenario=choices.scenario.model_copy(update={"data": choice}))
    data = None if choice.name in named.PUBLISHED else load_data(choice, section)
    shape, classes = (data.shape, data.classes) if data else (named.IMAGE_SHAPE, named.CLASSES)
    return Plan(build_design(choices, shape, classes), choices.document, data)
