"""First fit with ports: each edge in turn takes the earliest colours at which both of its ends have a port free."""

from scheduler.semc.instance import Instance
from scheduler.semc.ports.chains import order_by
from scheduler.semc.ports.layout import PortSchedule
from scheduler.semc.ports.placing import place_all
from scheduler.semc.ports.rules import Rules
from scheduler.semc.runs import Floats, Ints, Runs


def fit_by(instance: Instance, rules: Rules, key: Floats | Ints) -> Runs:
    """Colours the edges in the order of their keys, as far as their waiting allows."""
    order, spare = order_by(rules, key), 3 * instance.edges
    while not place_all(
        instance, rules, schedule := PortSchedule.of(instance, rules, Runs.empty(instance.edges), spare), order
    ):
        spare *= 4
    return schedule.colouring()
