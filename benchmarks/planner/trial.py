"""One run of `place`, in a process of its own, with whichever chainplan is on the path."""

import json
import re
import sys
import time
from pathlib import Path

import chainplan

job = json.loads(sys.argv[1])
scenario = chainplan.load(job["scenario"])
chainplan.place(chainplan.generate("sfc-ceb", requests=2), job["method"], time_limit=0.2)
if any(getattr(request, "protect", False) for request in scenario.requests):
    chainplan.place(chainplan.load(Path(__file__).parents[2] / "examples" / "resilient.yaml"), time_limit=0.2)
began, seen = time.monotonic(), []
try:
    plan = chainplan.place(
        scenario, job["method"], time_limit=job["seconds"], seed=job["seed"], progress=seen.append
    )
except chainplan.InputError as error:
    print(json.dumps({"refused": error.cause, "placed": 0, "gap": None}))
    sys.exit()
figures = {"placed": len(plan.placements), "objective": plan.objective, "bound": plan.bound, "gap": plan.gap}
figures |= {"most": getattr(plan, "most_placeable", None), "seconds": time.monotonic() - began}
figures["first"] = next((each.seconds for each in seen if each.placed == len(plan.placements)), None)
# The figure from getrusage would include the peak of the process that started this one.
peak = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]
print(json.dumps(figures | {"gigabytes": int(peak) / 2**20}))
