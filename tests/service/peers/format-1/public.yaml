format: 1
providers:
  - {id: carrier, address: "http://127.0.0.1:8100", borders: [carrier-west, carrier-east]}
  - {id: cloud, address: "http://127.0.0.1:8101", borders: [cloud-gate]}
  - {id: metro, address: "http://127.0.0.1:8102", borders: [metro-north, metro-south]}
links:
  - {id: metro-north-carrier-west, source: metro-north, target: carrier-west, delay: 1, price: 0.0005}
  - {id: metro-south-cloud-gate, source: metro-south, target: cloud-gate, delay: 12, price: 0.002}
  - {id: carrier-west-cloud-gate, source: carrier-west, target: cloud-gate, delay: 11, price: 0.001}
  - {id: carrier-east-cloud-gate, source: carrier-east, target: cloud-gate, delay: 9, price: 0.001}
functions:
  - {id: firewall, demand: {cpu: 2}, delay: 0.3}
  - {id: tracker, demand: {cpu: 6}, delay: 2, scale: 0.2}
  - {id: classifier, demand: {cpu: 16}, delay: 4, scale: 0.1}
