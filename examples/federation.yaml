# Three providers, and some chains that none of them can serve alone. Who should join forces?
#
#   chainplan federate examples/federation.yaml
#
# Every node needs a provider and an area. Every request needs a budget, and every stage one area.
format: 1

# A federation of n providers pays 20 × (n − 1) ^ 2 for each chain that it serves, so the largest need not win.
federation: {maintenance: 20, growth: 2}

nodes:
  # Harbour is strong on the coast, Summit in the hills, and Valley gets by in both.
  - {id: harbour-coast, provider: harbour, area: coast, capacity: {cpu: 24}, price: {cpu: 4}}
  - {id: harbour-hills, provider: harbour, area: hills, capacity: {cpu: 2}, price: {cpu: 9}}
  - {id: summit-coast, provider: summit, area: coast, capacity: {cpu: 2}, price: {cpu: 9}}
  - {id: summit-hills, provider: summit, area: hills, capacity: {cpu: 20}, price: {cpu: 5}}
  - {id: valley-coast, provider: valley, area: coast, capacity: {cpu: 6}, price: {cpu: 6}}
  - {id: valley-hills, provider: valley, area: hills, capacity: {cpu: 6}, price: {cpu: 6}}

links:  # Members pool their bandwidth between two areas. Traffic inside an area is free.
  - {source: harbour-coast, target: harbour-hills, bandwidth: 60, price: 1}
  - {source: summit-coast, target: summit-hills, bandwidth: 60, price: 1}
  - {source: valley-coast, target: valley-hills, bandwidth: 30, price: 1}
  # A link between providers counts only with --model placed, and only if both are members.
  - {source: harbour-coast, target: summit-hills, bandwidth: 60, price: 1}

functions:
  - {id: gateway, demand: {cpu: 4}}
  - {id: analytics, demand: {cpu: 10}, scale: 0.5}

requests:  # In a loop, traffic returns from the last host to the first.
  - id: shipping
    rate: 20
    loop: true
    chain: [{function: gateway, only: {area: [hills]}}, {function: analytics, only: {area: [coast]}}]
    budget: 320
  - id: weather
    rate: 24
    loop: true
    chain: [{function: gateway, only: {area: [coast]}}, {function: analytics, only: {area: [hills]}}]
    budget: 300
  - id: tolls
    rate: 10
    loop: true
    chain: [{function: gateway, only: {area: [coast]}}, {function: gateway, only: {area: [hills]}}]
    budget: 150
  - id: port
    rate: 30
    loop: true
    chain: [{function: analytics, only: {area: [coast]}}]
    budget: 110
