"""Simulated annealing on the stages' hosts alone, a hundred times cheaper a move than a search.

Instances make the cost a staircase in each pool's load, which traps any local search. Here each riser starts
as a ramp as wide as its step, so that the cost is linear and every flow pays just its share. The ramps
steepen as the temperature falls, and the pools settle on whole numbers of instances. Node capacities are
penalties, each of which rises while it is exceeded. Legs follow ready-made paths, so the result is only a proposal:
the kernel then routes each request through its hosts under every limit.
"""
