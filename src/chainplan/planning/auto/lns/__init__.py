"""Large neighbourhood search: take some requests out, and let the kernel place them again.

Every state on the way is a valid plan. Plans are ranked by the weight of the missing requests, and then by value:
the objective, the rewards forgone, and a small penalty for each request that leaves its previous placement.
"""
