"""The least fuel with which one satellite reaches each slot, and finishes from it."""

import numpy as np

from rephase_services.arrays import FloatArray, IntArray
from rephase_services.optimizer.problem import Problem


def least_fuel_to_m_s(problem: Problem, satellite: int) -> list[FloatArray]:
    """For each stage, (slot,): the cheapest way there. Infinite where there is none."""
    least_m_s = [np.zeros(1)]
    for stage in problem.stages:
        costs_m_s = stage.satellites[satellite].delta_v_m_s
        least_m_s.append((least_m_s[-1][:, None] + costs_m_s).min(axis=0))
    return least_m_s[1:]


def least_fuel_from_m_s(problem: Problem, satellite: int) -> list[FloatArray]:
    """For each stage, (slot,): the cheapest way on to the end. Infinite where there is none."""
    least_m_s = [np.zeros(problem.stages[-1].satellites[satellite].slot_count)]
    for stage in problem.stages[:0:-1]:
        least_m_s.append((stage.satellites[satellite].delta_v_m_s + least_m_s[-1]).min(axis=1))
    return least_m_s[::-1]


def cheapest_plan(problem: Problem) -> IntArray:
    """(satellite, stage): the plan that spends the least."""
    slots = np.zeros((problem.satellite_count, len(problem.stages)), dtype=np.int64)
    for satellite in range(problem.satellite_count):
        slot = 0
        for index, rest_m_s in enumerate(least_fuel_from_m_s(problem, satellite)):
            costs_m_s = problem.stages[index].satellites[satellite].delta_v_m_s
            slots[satellite, index] = slot = int((costs_m_s[slot] + rest_m_s).argmin())
    return slots
