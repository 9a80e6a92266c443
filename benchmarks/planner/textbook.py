"""The textbook MIPs of location and assignment problems, in HiGHS with its own defaults."""

import math
import time

import highspy
import numpy as np

from chainplan.solving.highs import incumbent, load_matrix
from chainplan.solving.program import Axis, Program


def facility_location(opening, costs):
    """The strong formulation. Only the sites need be whole."""
    program, costs = Program(), np.array(costs, float)
    customers, sites = (Axis(each) for each in np.indices(costs.shape, sparse=True))
    opened = program.columns("open", sites, money=opening)
    served = program.columns("serve", customers, sites, money=costs, whole=False)
    program.put(program.rows("once", customers, least=1, most=1), served, 1)
    rows = program.rows("if_open", customers, sites, most=0)
    program.put(rows, served, 1)
    program.put(rows, opened, -1)
    return program


def generalised_assignment(costs, weights, capacities):
    program, costs = Program(), np.array(costs, float)
    agents, jobs = (Axis(each) for each in np.indices(costs.shape, sparse=True))
    given = program.columns("give", agents, jobs, money=costs)
    program.put(program.rows("once", jobs, least=1, most=1), given, 1)
    program.put(program.rows("capacity", agents, most=np.array(capacities)[:, None]), given, weights)
    return program


def capacitated_location(opening, sizes, demands, costs):
    """The strong formulation, with the row that asks for enough capacity in all."""
    program, costs = Program(), np.array(costs, float)
    customers, sites = (Axis(each) for each in np.indices(costs.shape, sparse=True))
    opened, served = (
        program.columns("open", sites, money=opening),
        program.columns("serve", customers, sites, money=costs),
    )
    program.put(program.rows("once", customers, least=1, most=1), served, 1)
    rows = program.rows("if_open", customers, sites, most=0)
    program.put(rows, served, 1)
    program.put(rows, opened, -1)
    rows = program.rows("capacity", sites, most=0)
    program.put(rows, served, np.array(demands)[:, None])
    program.put(rows, opened, -np.array(sizes))
    program.put(program.rows("enough", Axis(np.zeros(1, int)), least=sum(demands)), opened, sizes)
    return program


def solve(program, seconds):
    """The best objective found, on all cores. Building the model is not timed."""
    matrix = program.finish()
    highs = load_matrix(
        matrix, matrix.money, np.zeros(0, int), threads=0, time_limit=float(seconds), mip_rel_gap=0.0
    )
    highspy.Highs.resetGlobalScheduler(True)
    began = time.monotonic()
    highs.run()
    values = incumbent(highs)
    return math.inf if values is None else float(matrix.money @ values), time.monotonic() - began
