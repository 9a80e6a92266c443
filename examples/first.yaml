# A first scenario. Place it, change a number, and place it again:
#
#   chainplan place examples/first.yaml
#
# Rates are Mb/s, delays ms, and money any one currency per time slot.
# An omitted price or delay is 0, and an omitted limit is no limit.
format: 1

nodes:
  # A small, dear site next to the users.
  - {id: chicago, tier: edge, lat: 41.9, lon: -87.6, capacity: {cpu: 12}, price: {cpu: 0.3}}
  # No capacity: it forwards traffic and hosts nothing.
  - {id: denver, lat: 39.7, lon: -105.0}
  # Cheap and endless, but far away.
  - {id: oregon, tier: cloud, lat: 45.8, lon: -119.7, capacity: unlimited, price: {cpu: 0.05}}

links:  # Two-way. The price is per Mb/s.
  - {source: chicago, target: denver, bandwidth: 1 Gb/s, delay: 7.4, price: 0.004}
  - {source: denver, target: oregon, bandwidth: 1 Gb/s, delay: 8.1, price: 0.004}

functions:
  # With a throughput, requests share an instance until it is full.
  - {id: firewall, demand: {cpu: 2}, throughput: 500, delay: 0.3, setup_cost: 1}
  # Without one, each request gets its own. This one passes on a tenth of its traffic.
  - {id: detector, demand: {cpu: 8}, delay: 5, scale: 0.1}

requests:
  # Detecting in Chicago costs more cpu and saves bandwidth. Try a rate of 400.
  - id: cameras
    source: chicago
    target: oregon
    rate: 120
    chain: [firewall, detector]
    max_delay: 40

  # Too urgent to leave Chicago, so the cameras can share its firewall.
  - id: tills
    source: chicago
    target: chicago
    rate: 20
    chain: [firewall]
    max_delay: 5

  # A stage can be held to some nodes. Try a max_delay of 10, and read why it is rejected.
  - id: archive
    source: denver
    target: oregon
    rate: 60
    chain: [firewall, {function: detector, only: {tier: [cloud]}}]
    max_delay: 60
