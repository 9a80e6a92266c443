format: 1
provider: metro
public: public.yaml
nodes:
  - {id: camera-site, provider: metro}
  - {id: street-cabinet, provider: metro, tier: edge, capacity: {cpu: 8}, price: {cpu: 0.09}}
  - {id: metro-north, provider: metro}
  - {id: metro-south, provider: metro}
links:
  - {id: camera-site-street-cabinet, source: camera-site, target: street-cabinet, bandwidth: 1000, delay: 0.5, price: 0.0002}
  - {id: street-cabinet-metro-north, source: street-cabinet, target: metro-north, bandwidth: 1000, delay: 1, price: 0.0002}
  - {id: street-cabinet-metro-south, source: street-cabinet, target: metro-south, bandwidth: 1000, delay: 1, price: 0.0002}
border_links:
  - {id: metro-north-carrier-west, bandwidth: 2000}
  - {id: metro-south-cloud-gate, bandwidth: 500}
keys: {carrier: not-a-secret-but-a-stand-in-for-carrier, cloud: not-a-secret-but-a-stand-in-for-cloud}
