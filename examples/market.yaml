# Two providers compete for four services, and cannot take them all:
#
#   chainplan market examples/market.yaml
#
# Every node needs a provider, and every request a budget. One provider serves a whole chain.
format: 1

nodes:
  # Thrift is cheap, small and slow between its sites.
  - {id: thrift-north, provider: thrift, area: north, capacity: {cpu: 8}, price: {cpu: 10}}
  - {id: thrift-south, provider: thrift, area: south, capacity: {cpu: 6}, price: {cpu: 12}}
  - {id: swift-north, provider: swift, area: north, capacity: {cpu: 6}, price: {cpu: 18}}
  - {id: swift-south, provider: swift, area: south, capacity: {cpu: 8}, price: {cpu: 16}}

links:  # A link belongs to the provider of both its ends.
  - {source: thrift-north, target: thrift-south, delay: 18}
  - {source: swift-north, target: swift-south, delay: 6}

functions:
  - {id: firewall, demand: {cpu: 2}, delay: 1}
  - {id: cache, demand: {cpu: 4}, delay: 1}
  - {id: renderer, demand: {cpu: 6}, delay: 4}

requests:  # With no source or target, a chain runs from its first host to its last.
  - id: gaming  # Only Swift is fast enough.
    rate: 50
    chain: [{function: firewall, only: {area: [north]}}, {function: renderer, only: {area: [south]}}]
    max_delay: 15
    budget: 260
  - id: video
    rate: 200
    chain: [firewall, {function: cache, only: {area: [north]}}]
    budget: 170
  - id: signage
    rate: 20
    chain: [{function: renderer, only: {area: [north]}}]
    budget: 100
  - id: updates
    rate: 80
    chain: [{function: firewall, only: {area: [south]}}, {function: cache, only: {area: [south]}}]
    max_delay: 30
    budget: 120
