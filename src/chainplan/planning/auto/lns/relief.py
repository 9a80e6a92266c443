"""Takes out requests until what a move closes is no longer needed, where that depends on failures or purchases."""

from chainplan.engine.network import Network
from chainplan.engine.routes import arcs_of, backup_of, has_backup, hosts_of
from chainplan.engine.workload import Workload, stages_of
from chainplan.planning.auto.lns.routing import Routing
from chainplan.solving.arrays import Ints
from chainplan.solving.jit import inlined, step


@step
def _may_hit(net: Network, route: Ints, failure: int) -> bool:
    """A risk is taken to hit every route."""
    nodes = len(net.first_arc) - 1
    hit = failure >= nodes + len(net.arcs) // 2
    for host in hosts_of(route):
        hit |= host == failure
    for number in arcs_of(route):
        arc = net.arcs[number]
        hit |= failure in (arc.tail, arc.head, nodes + arc.link)
    return hit


@inlined
def is_in_the_way(net: Network, load: Workload, routing: Routing, index: int) -> bool:
    """Whether a placed request adds to the worst load of a pool, a host or a link that is over its target."""
    working = routing.routes[index]
    for side in range(1 + has_backup(working)):
        route = backup_of(working) if side else working
        for at, stage in enumerate(stages_of(load, index)):
            pool = stage.function, hosts_of(route)[at]
            units, target = routing.units[pool[1]], routing.targets[pool]
            over = target.move == routing.steering[0].move and routing.running[pool].count > target.most
            if over or units.count > units.most:
                dedicated = net.functions[stage.function].throughput == 0
                if not side or dedicated or _may_hit(net, working, routing.standby[pool].worst):
                    return True
        for number in arcs_of(route):
            arc = net.arcs[number]
            units = routing.units[len(net.hosts) + arc.link]
            for channel in (arc.channel, arc.back):
                if units.count > units.most and (
                    not side or _may_hit(net, working, routing.channels[channel].worst)
                ):
                    return True
    return False
