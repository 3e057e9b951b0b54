"""The stages that call the scheme. They import it late, since it loads networkx."""

from contextlib import suppress

from scheduler.semc.construct.stages import follow
from scheduler.semc.instance import Instance
from scheduler.semc.relaxation import assigned, relaxed
from scheduler.semc.request import Request, Result, UnsuitableGraph
from scheduler.semc.stage import State, stage


def whole(instance: Instance, request: Request) -> Result:
    """The `ptas` algorithm, for a bare model."""
    from scheduler.semc.ptas.scheme import ptas

    return ptas(instance, request)


def _needs_no_climb(state: State) -> bool:
    return not state.request.guarantee or state.request.deadline is not None or state.certified or state.over()


@stage("ptas", lambda model: model.bare, unless=_needs_no_climb)
def climb(state: State) -> bool:
    """For a guarantee, hands what is not yet within 1 + ε to the scheme, if that takes the graph."""
    from scheduler.semc.ptas.scheme import ptas

    with suppress(UnsuitableGraph):
        state.details |= ptas(state.model.instance, state.request, state.best).details
        return True
    return False


@stage("ptas", unless=lambda state: False)
def stand_in(state: State) -> None:
    """The scheme on one deal of the edges to ports; or without the ports, if the deal spoils the graph's shape."""
    model, best = state.model, state.best
    request, is_relaxation = state.request.for_stand_in(lambda name, *_: state.report(name)), model.one_port
    try:
        result = whole(assigned(model, best.colouring.finish()), request)
    except UnsuitableGraph:
        if is_relaxation:
            raise
        result, is_relaxation = whole(relaxed(model), request), True
    if is_relaxation and not model.has_groups:
        best.prove(best.whole, [result.bound])
    follow(state, result.colouring)


def report_end(state: State) -> None:
    """In the words of the scheme. Its theorem does not cover the model, so only a certificate proves."""
    model, request, rules = state.model, state.request, state.model.rules
    stopped = "interrupt" if request.interrupt.is_set() else "time" if request.expired() else "work"
    features = {
        "groups": model.has_groups,
        "deadlines": model.has_deadlines,
        "links": len(rules.link),
        "ports": not model.one_port,
        "after": len(rules.before),
    }
    state.details["ended_by"] = "certificate" if state.certified else stopped
    state.details["outside_theorem"] = ", ".join(name for name, present in features.items() if present)
