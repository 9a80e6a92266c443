vnfd:
  id: gateway_vnfd
  product-name: VPN gateway
  virtual-compute-desc:
    - {id: control, virtual-cpu: {num-virtual-cpu: 1}, virtual-memory: {size: 1}}
    - {id: data, virtual-cpu: {num-virtual-cpu: 2}, virtual-memory: {size: 2}}
  sw-image-desc:
    - {id: disk, image: gateway-2.0.qcow2, container-format: bare}
  vdu:
    - {id: keys, virtual-compute-desc: control, sw-image-desc: disk}
    - {id: tunnels, virtual-compute-desc: data, sw-image-desc: disk}
  df:
    - id: default
      vdu-profile:
        - {id: keys, min-number-of-instances: 1}
        - {id: tunnels, min-number-of-instances: 1}
