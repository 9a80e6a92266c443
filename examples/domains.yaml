# Three operators who keep their networks private. Only the ends of the last four links are border nodes.
#   chainplan place examples/domains.yaml -m quoted
#   chainplan serve-domains examples/domains.yaml
format: 1
nodes:
  - {id: camera-site, provider: metro}
  - {id: street-cabinet, provider: metro, tier: edge, capacity: {cpu: 8}, price: {cpu: 0.09}}
  - {id: metro-north, provider: metro}
  - {id: metro-south, provider: metro}

  - {id: carrier-west, provider: carrier}
  - {id: exchange, provider: carrier, tier: isp, capacity: {cpu: 32}, price: {cpu: 0.05}}
  - {id: carrier-east, provider: carrier}
  - {id: city-hall, provider: carrier}

  - {id: cloud-gate, provider: cloud}
  - {id: gpu-hall, provider: cloud, tier: cloud, capacity: {cpu: 256}, price: {cpu: 0.01}}
links:
  - {source: camera-site, target: street-cabinet, bandwidth: 1000, delay: 0.5, price: 0.0002}
  - {source: street-cabinet, target: metro-north, bandwidth: 1000, delay: 1, price: 0.0002}
  - {source: street-cabinet, target: metro-south, bandwidth: 1000, delay: 1, price: 0.0002}
  - {source: carrier-west, target: exchange, bandwidth: 10000, delay: 2, price: 0.0003}
  - {source: exchange, target: carrier-east, bandwidth: 10000, delay: 2, price: 0.0003}
  - {source: carrier-east, target: city-hall, bandwidth: 1000, delay: 1, price: 0.0002}
  - {source: cloud-gate, target: gpu-hall, bandwidth: 40000, delay: 0.5, price: 0.0001}

  # A link between providers is accounted for by the provider of its source.
  - {source: metro-north, target: carrier-west, bandwidth: 2000, delay: 1, price: 0.0005}
  - {source: metro-south, target: cloud-gate, bandwidth: 500, delay: 12, price: 0.002}
  - {source: carrier-west, target: cloud-gate, bandwidth: 5000, delay: 11, price: 0.001}
  - {source: carrier-east, target: cloud-gate, bandwidth: 5000, delay: 9, price: 0.001}
functions:
  - {id: firewall, demand: {cpu: 2}, delay: 0.3}
  - {id: tracker, demand: {cpu: 6}, delay: 2, scale: 0.2}
  - {id: classifier, demand: {cpu: 16}, delay: 4, scale: 0.1}
requests:
  - {id: survey, source: camera-site, target: city-hall, rate: 80, chain: [firewall, tracker, classifier]}
  - {id: alarm, source: camera-site, target: city-hall, rate: 40, chain: [tracker, classifier], max_delay: 20}
  - id: archive
    source: camera-site
    target: gpu-hall
    rate: 200
    chain: [{function: tracker, only: {tier: [edge]}}, firewall]
