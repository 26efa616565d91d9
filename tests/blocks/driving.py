"""Starts the blocks of a design, so that a test can hand them signals."""

from cosim.hardware.job import Job, Lesson, Tally, Task
from cosim.kernel.time import Phase
from tests.helpers import experiment


def started(scenario, overrides):
    return experiment(scenario, overrides).design.hardware.blocks


def update_job(step=0, rate=1.0, time_s=0.0, samples=1):
    lesson = Lesson(step, rate, 0.0)
    return Job(Task.UPDATE, Phase.UPDATE, 0, round(time_s * 1e12), Tally(), samples, None, lesson)
