"""What the methods' tests share."""

from chainplan import Engine, Plan


def play(scenario, method, *, before_each=None, **settings):
    """Runs a timed scenario through an engine. Returns the engine and the answers."""
    engine = Engine(scenario, method, **settings)
    answers = {}
    requests = scenario.requests
    for slot in sorted({r.arrival for r in requests} | {r.arrival + r.duration for r in requests}):
        engine.advance(slot)
        for request in requests:
            if request.arrival + request.duration == slot and answers.get(request.id):
                engine.release(request.id)
        for request in requests:
            if request.arrival == slot:
                if before_each:
                    before_each(engine, request)
                answers[request.id] = engine.admit(request)
    return engine, answers


def as_plan(answers):
    return Plan(
        placements=tuple(answer for answer in answers.values() if answer),
        rejected=tuple(answer for answer in answers.values() if not answer),
    )


def links(*rows, **common):
    """Links from rows of source, target and any fields of their own."""
    return [{"source": a, "target": b} | common | (own[0] if own else {}) for a, b, *own in rows]
