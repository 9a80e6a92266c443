# A mobile core and a campus service on a small operator's network.
max_utilisation: {links: 0.7, nodes: 0.9}

nodes:
  - {id: kiel, lat: 54.32, lon: 10.14, tier: edge, capacity: {cpu: 16}, price: {cpu: 3}}
  - {id: hamburg, lat: 53.55, lon: 9.99, tier: edge, capacity: {cpu: 32}, price: {cpu: 2}}
  - {id: berlin, lat: 52.52, lon: 13.40, tier: core, capacity: {cpu: 128}, price: {cpu: 1}}
  - {id: frankfurt, lat: 50.11, lon: 8.68, tier: core, capacity: {cpu: 128}, price: {cpu: 1.2}}
  - {id: ulm, lat: 48.40, lon: 9.99, tier: edge, capacity: {cpu: 16}, price: {cpu: 3}}
  - {id: munich, lat: 48.14, lon: 11.58, tier: edge, capacity: {cpu: 32}, price: {cpu: 2}}

links:
  - {source: kiel, target: hamburg, bandwidth: 10 Gb/s, duplex: true, delay: 0.6, price: 0.002}
  - {source: hamburg, target: berlin, bandwidth: 10 Gb/s, duplex: true, delay: 1.7, price: 0.004}
  - {source: hamburg, target: frankfurt, bandwidth: 10 Gb/s, duplex: true, delay: 2.6, price: 0.006}
  - {source: berlin, target: frankfurt, bandwidth: 40 Gb/s, duplex: true, delay: 2.8, price: 0.003}
  - {source: berlin, target: munich, bandwidth: 10 Gb/s, duplex: true, delay: 3.3, price: 0.006}
  - {source: frankfurt, target: ulm, bandwidth: 10 Gb/s, duplex: true, delay: 1.5, price: 0.004}
  - {source: ulm, target: munich, bandwidth: 10 Gb/s, duplex: true, delay: 0.8, price: 0.002}

functions:
  - {id: upf, demand: {cpu: 8}, throughput: 5 Gb/s, delay: 0.2}
  - {id: firewall, demand: {cpu: 4}, throughput: 4 Gb/s, delay: 0.1}
  - {id: nat, demand: {cpu: 2}, throughput: 4 Gb/s, delay: 0.05}
  - {id: ids, demand: {cpu: 8}, throughput: 1 Gb/s, delay: 1}

requests:
  # The limit on the first stage keeps the user plane near Kiel. Either gateway will do.
  - id: mobile-kiel
    source: kiel
    target: [berlin, frankfurt]
    rate: 125
    return_rate: 1000
    chain: [{function: upf, max_delay: 2}, firewall, nat]

  # Both directions pass the same firewall and NAT. The firewall copies some traffic to an IDS, which answers it.
  - id: campus
    stages:
      - {id: fw, function: firewall}
      - {id: nat, function: nat}
      - {id: ids, function: ids, only: {tier: core}}
    flows:
      - {id: up, source: ulm, chain: [fw, nat], target: munich, rate: 400, max_delay: 10}
      - {id: down, source: munich, chain: [nat, fw], target: ulm, rate: 2000}
      - {id: tap, source: {stage: fw}, chain: [ids], rate: 240}
      - {id: alerts, source: {stage: ids}, target: {stage: fw}, rate: 1, max_delay: 5}
