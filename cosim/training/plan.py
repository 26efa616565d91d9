"""Everything that is looked up and checked before a run starts."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from cosim.config.document import Document
from cosim.config.scenario import ScenarioSource, read_scenario
from cosim.data.dataset import Dataset
from cosim.data.load import load_data
from cosim.hardware.kinds import Kinds
from cosim.hardware.plugins import load_kinds
from cosim.models.prepare import prepare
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
    source: ScenarioSource, overrides: Mapping[str, Any] | None = None, kinds: Kinds | None = None
) -> Plan:
    """Read and check a scenario. Raises `InputError` for whatever is wrong with it."""
    document = read_scenario(source, overrides)
    choices, data, stages = prepare(settle(document, load_kinds() if kinds is None else kinds))
    return Plan(build_design(choices, stages), choices.document, data)
