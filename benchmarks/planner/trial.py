"""One run of `place`, in a process of its own, with whichever chainplan is on the path."""

import json
import resource
import sys
import time

import chainplan

job = json.loads(sys.argv[1])
scenario = chainplan.load(job["scenario"])
chainplan.place(chainplan.generate("sfc-ceb", requests=2), job["method"], time_limit=0.2)
began = time.monotonic()
try:
    plan = chainplan.place(scenario, job["method"], time_limit=job["seconds"], seed=job["seed"])
except chainplan.InputError as error:
    print(json.dumps({"refused": error.cause, "placed": 0, "gap": None}))
    sys.exit()
figures = {"placed": len(plan.placements), "objective": plan.objective, "bound": plan.bound, "gap": plan.gap}
figures |= {"most": getattr(plan, "most_placeable", None), "seconds": time.monotonic() - began}
print(json.dumps(figures | {"gigabytes": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20}))
