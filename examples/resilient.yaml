# A regional ring with a spur. Two services are protected, and sites and links can be enlarged.
max_utilisation: {links: 0.7}
nodes:
  - {id: hamburg, lat: 53.55, lon: 9.99, capacity: {cpu: 16}, price: {cpu: 2}, expansion: {adds: {cpu: 16}, cost: 40}}
  - {id: berlin, lat: 52.52, lon: 13.40, capacity: {cpu: 16}, price: {cpu: 2}, expansion: {adds: {cpu: 16}, cost: 40}}
  - {id: leipzig, lat: 51.34, lon: 12.37, capacity: {}, price: {cpu: 1}, expansion: {adds: {cpu: 32}, cost: 90, limit: 1}}
  - {id: hanover, lat: 52.37, lon: 9.73}
  - {id: frankfurt, lat: 50.11, lon: 8.68}
  - {id: kiel, lat: 54.32, lon: 10.14}
links:
  - {source: kiel, target: hamburg, bandwidth: 10 Gb/s, duplex: true, delay: 0.5, price: 0.001}
  - {source: hamburg, target: berlin, bandwidth: 2 Gb/s, duplex: true, delay: 1.5, price: 0.003,
     expansion: {adds: 10 Gb/s, cost: 25}}
  - {source: hamburg, target: hanover, bandwidth: 10 Gb/s, duplex: true, delay: 0.8, price: 0.002}
  - {source: hanover, target: berlin, bandwidth: 10 Gb/s, duplex: true, delay: 1.4, price: 0.003}
  - {source: hanover, target: frankfurt, bandwidth: 10 Gb/s, duplex: true, delay: 1.6, price: 0.003}
  - {source: berlin, target: leipzig, bandwidth: 10 Gb/s, duplex: true, delay: 0.9, price: 0.002}
  - {source: leipzig, target: frankfurt, bandwidth: 2 Gb/s, duplex: true, delay: 1.8, price: 0.003,
     expansion: {adds: 10 Gb/s, cost: 30}}
risks:
  - {id: havel-duct, links: [hamburg-berlin, hanover-berlin]}
functions:
  - {id: firewall, demand: {cpu: 8}, throughput: 4 Gb/s, run_cost: 20}
  - {id: nat, demand: {cpu: 4}, throughput: 6 Gb/s, run_cost: 10}
requests:
  - {id: bank, source: hanover, target: frankfurt, rate: 800, return_rate: 800, chain: [firewall], protect: true}
  - {id: mobile, source: kiel, target: [berlin, frankfurt], rate: 300, return_rate: 2400, chain: [firewall, nat],
     protect: true}
  - {id: campus, source: leipzig, target: berlin, rate: 500, return_rate: 1500, chain: [firewall, nat]}
