"""A proven lower bound: Lagrangian decomposition into requests and pools, with branching on instance counts.

A pool is one function on one host. Multipliers replace everything that couples requests:

- A stage pays its pool a price for its share of an instance, and a bid of its own.
- A unit of a node's resource, and a Mb/s on a channel, each have a price.
- Each limit on the instances of a function in a set of hosts has a price.

Where equipment is for sale, each host and link also buys the units that pay best at the prices on its limits. A pool
that has no room in what is installed runs only if its host buys one.

Backups have no routes here. Their standby instances count through limits: when a host fails, the others must have
enough instances for all protected stages that survive. The second instances of dedicated stages add their least cost.

Each request then takes its cheapest route alone. Each pool runs the whole number of instances that pays best, and
earns the bids of the stages that fit in them. What both sides pay, less the worth of the limits, is a lower bound
for any multipliers. So the bound holds whenever the ascent stops, and it depends on no solver's tolerances.
"""
