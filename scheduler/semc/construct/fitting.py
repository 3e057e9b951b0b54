"""First fit under the rules of any model."""

from scheduler.semc.construct.first_fit import first_fit
from scheduler.semc.construct.layout import PortSchedule
from scheduler.semc.construct.placing import place_all
from scheduler.semc.model import Model
from scheduler.semc.runs import Ints, Runs


def fit(model: Model, order: Ints) -> Runs:
    """Colours the edges in an order in which each stands behind those that it waits for."""
    instance, rules, spare = model.instance, model.rules, 3 * model.edges
    if not model.has_rules:
        return first_fit(instance, order)
    while not place_all(
        instance, rules, schedule := PortSchedule.of(instance, rules, Runs.empty(model.edges), spare), order
    ):
        spare *= 4
    return schedule.colouring()
