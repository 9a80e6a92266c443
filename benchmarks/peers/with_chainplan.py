"""chainplan's engine, behind the same replay as the peers. Its time includes explaining each rejection."""

import chainplan


class Chainplan:
    def __init__(self, scenario, method):
        self.engine = chainplan.Engine(scenario, method)
        self.requests = {request.id: request for request in scenario.requests}
        self.slot = None

    def prepare(self, request):
        if request["arrival"] != self.slot:
            self.slot = request["arrival"]
            self.engine.advance(self.slot)
        return self.requests[request["id"]]

    def place(self, request):
        return self.engine.admit(request)

    def settle(self, request, answer):
        return (answer.hosts, [leg.nodes for leg in answer.legs]) if answer else None

    def release(self, request, answer):
        self.engine.release(request.id)

    def free(self):
        return self.engine.plan().instances
