vnfd:
  id: inspector_vnfd
  product-name: Intrusion detector
  virtual-compute-desc:
    - {id: worker, virtual-cpu: {num-virtual-cpu: 4}, virtual-memory: {size: 8}}
  virtual-storage-desc:
    - {id: captures, size-of-storage: 50}
  sw-image-desc:
    - {id: engine, image: "registry.example.com/inspector:7.0", container-format: docker}
  vdu:
    - {id: engine, virtual-compute-desc: worker, virtual-storage-desc: [captures], sw-image-desc: engine}
  df:
    - id: default
      vdu-profile:
        - {id: engine, min-number-of-instances: 1, max-number-of-instances: 3}
      default-instantiation-level: normal
      instantiation-level:
        - id: normal
          vdu-level: [{vdu-id: engine, number-of-instances: 1}]
        - id: busy
          vdu-level: [{vdu-id: engine, number-of-instances: 3}]
