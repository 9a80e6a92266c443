vnfd:
  id: firewall_vnfd
  product-name: Packet filter
  virtual-compute-desc:
    - {id: small, virtual-cpu: {num-virtual-cpu: 2}, virtual-memory: {size: 4}}
  sw-image-desc:
    - {id: filter, image: "registry.example.com/firewall:1.4", container-format: docker}
  vdu:
    - {id: filter, virtual-compute-desc: small, sw-image-desc: filter}
  df:
    - id: default
      vdu-profile:
        - {id: filter, min-number-of-instances: 1}
