nsd:
  nsd:
    - id: secure-access
      vnfd-id: [firewall_vnfd, gateway_vnfd, inspector_vnfd]
      df:
        - id: default
          vnf-profile:
            - {id: firewall, vnfd-id: firewall_vnfd}
            - {id: gateway, vnfd-id: gateway_vnfd}
            - {id: inspector, vnfd-id: inspector_vnfd}
      vnffgd:
        - id: inbound
          vnf-profile-id: [firewall, gateway, inspector]
          nfpd:
            - id: customers
              position-desc-id:
                - id: all
                  cp-profile-id:
                    - id: ports
                      constituent-profile-elements:
                        - {id: decrypt, order: 0, constituent-base-element-id: gateway}
                        - {id: filter, order: 1, constituent-base-element-id: firewall}
                        - {id: inspect, order: 2, constituent-base-element-id: inspector}
