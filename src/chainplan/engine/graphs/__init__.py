"""The search for a graph's cheapest valid placement, under any prices.

`branching` gives the stages their hosts one at a time, and prunes by the bounds of `bounds`. Once all have a host,
`routing` finds each flow's route and `conflicts` settles where flows together overfill a link. Where that does not
end soon, `annealing` looks for good hosts, and `search` divides the effort between the two.
"""
