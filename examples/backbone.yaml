# Sixty services on a United States backbone of 26 cities:
#
#   chainplan place examples/backbone.yaml
#
# The cities, coordinates, links and link lengths are the janos-us network of SNDlib (Orlowski, Wessäly, Pióro
# and Tomaszewski, "SNDlib 1.0: Survivable Network Design Library"), as packaged by TopoHub (Jurkiewicz).
# Link delay is length at 200 km per ms. Providers, capacities, prices, functions and requests are invented.
# Money is dollars, and a slot is one hour.
format: 1

# Three cheap clouds, four regional centres and nine small edge sites. The other cities only forward.
nodes:
  - {id: san-francisco, name: San Francisco, lat: 37.62, lon: -122.38, provider: sunset, area: west,
     tier: regional, capacity: {cpu: 48, memory: 128}, price: {cpu: 0.044, memory: 0.0055}}
  - {id: seattle, name: Seattle, lat: 47.45, lon: -122.3, provider: sunset, area: west,
     tier: edge, capacity: {cpu: 16, memory: 48}, price: {cpu: 0.066, memory: 0.0088}}
  - {id: los-angeles, name: Los Angeles, lat: 33.93, lon: -118.4, provider: sunset, area: west,
     tier: edge, capacity: {cpu: 16, memory: 48}, price: {cpu: 0.066, memory: 0.0088}}
  - {id: las-vegas, name: Las Vegas, lat: 36.08, lon: -115.17, provider: sunset, area: west}
  - {id: salt-lake-city, name: Salt Lake City, lat: 40.78, lon: -111.97, provider: sunset, area: west,
     tier: cloud, capacity: {cpu: 256, memory: 1024}, price: {cpu: 0.0275, memory: 0.0033}}
  - {id: el-paso, name: El Paso, lat: 31.8, lon: -106.4, provider: sunset, area: west}
  - {id: denver, name: Denver, lat: 39.75, lon: -104.87, provider: sunset, area: west,
     tier: edge, capacity: {cpu: 16, memory: 48}, price: {cpu: 0.066, memory: 0.0088}}
  - {id: dallas, name: Dallas, lat: 32.85, lon: -96.85, provider: prairie, area: central,
     tier: cloud, capacity: {cpu: 256, memory: 1024}, price: {cpu: 0.0225, memory: 0.0027}}
  - {id: tulsa, name: Tulsa, lat: 36.2, lon: -95.9, provider: prairie, area: central}
  - {id: houston, name: Houston, lat: 29.97, lon: -95.35, provider: prairie, area: central,
     tier: edge, capacity: {cpu: 16, memory: 48}, price: {cpu: 0.054, memory: 0.0072}}
  - {id: kansas-city, name: Kansas City, lat: 39.32, lon: -94.72, provider: prairie, area: central}
  - {id: minneapolis, name: Minneapolis, lat: 45.07, lon: -93.38, provider: prairie, area: central,
     tier: edge, capacity: {cpu: 16, memory: 48}, price: {cpu: 0.054, memory: 0.0072}}
  - {id: st-louis, name: St. Louis, lat: 38.75, lon: -90.37, provider: prairie, area: central,
     tier: edge, capacity: {cpu: 16, memory: 48}, price: {cpu: 0.054, memory: 0.0072}}
  - {id: new-orleans, name: New Orleans, lat: 29.83, lon: -90.02, provider: prairie, area: central}
  - {id: chicago, name: Chicago, lat: 41.98, lon: -87.9, provider: prairie, area: central,
     tier: regional, capacity: {cpu: 48, memory: 128}, price: {cpu: 0.036, memory: 0.0045}}
  - {id: nashville, name: Nashville, lat: 36.12, lon: -86.68, provider: prairie, area: central}
  - {id: indianapolis, name: Indianapolis, lat: 39.65, lon: -86.27, provider: prairie, area: central}
  - {id: atlanta, name: Atlanta, lat: 33.65, lon: -84.42, provider: seaboard, area: east,
     tier: regional, capacity: {cpu: 48, memory: 128}, price: {cpu: 0.04, memory: 0.005}}
  - {id: detroit, name: Detroit, lat: 42.42, lon: -83.02, provider: seaboard, area: east,
     tier: edge, capacity: {cpu: 16, memory: 48}, price: {cpu: 0.06, memory: 0.008}}
  - {id: cleveland, name: Cleveland, lat: 41.52, lon: -81.68, provider: seaboard, area: east}
  - {id: charlotte, name: Charlotte, lat: 35.22, lon: -80.93, provider: seaboard, area: east}
  - {id: miami, name: Miami, lat: 25.82, lon: -80.28, provider: seaboard, area: east,
     tier: edge, capacity: {cpu: 16, memory: 48}, price: {cpu: 0.06, memory: 0.008}}
  - {id: washington, name: Washington, lat: 38.85, lon: -77.04, provider: seaboard, area: east,
     tier: cloud, capacity: {cpu: 256, memory: 1024}, price: {cpu: 0.025, memory: 0.003}}
  - {id: albany, name: Albany, lat: 42.75, lon: -73.8, provider: seaboard, area: east}
  - {id: new-york, name: New York, lat: 40.65, lon: -73.78, provider: seaboard, area: east,
     tier: regional, capacity: {cpu: 48, memory: 128}, price: {cpu: 0.04, memory: 0.005}}
  - {id: boston, name: Boston, lat: 42.37, lon: -71.03, provider: seaboard, area: east,
     tier: edge, capacity: {cpu: 16, memory: 48}, price: {cpu: 0.06, memory: 0.008}}

# Leased capacity. The price is per Mb/s, and grows with length.
links:
  - {source: seattle, target: san-francisco, bandwidth: 2.5 Gb/s, delay: 5.5, price: 0.00043}
  - {source: seattle, target: salt-lake-city, bandwidth: 10 Gb/s, delay: 5.5, price: 0.00043}
  - {source: los-angeles, target: san-francisco, bandwidth: 2.5 Gb/s, delay: 2.7, price: 0.00026}
  - {source: los-angeles, target: las-vegas, bandwidth: 1 Gb/s, delay: 1.9, price: 0.00021}
  - {source: los-angeles, target: el-paso, bandwidth: 1 Gb/s, delay: 5.7, price: 0.00044}
  - {source: san-francisco, target: salt-lake-city, bandwidth: 10 Gb/s, delay: 4.8, price: 0.00039}
  - {source: las-vegas, target: salt-lake-city, bandwidth: 10 Gb/s, delay: 3.0, price: 0.00028}
  - {source: las-vegas, target: el-paso, bandwidth: 1 Gb/s, delay: 4.7, price: 0.00038}
  - {source: salt-lake-city, target: denver, bandwidth: 10 Gb/s, delay: 3.1, price: 0.00028}
  - {source: el-paso, target: dallas, bandwidth: 10 Gb/s, delay: 4.5, price: 0.00037}
  - {source: el-paso, target: houston, bandwidth: 1 Gb/s, delay: 5.4, price: 0.00042}
  - {source: dallas, target: houston, bandwidth: 10 Gb/s, delay: 1.8, price: 0.00021}
  - {source: dallas, target: tulsa, bandwidth: 10 Gb/s, delay: 1.9, price: 0.00021}
  - {source: dallas, target: denver, bandwidth: 10 Gb/s, delay: 5.3, price: 0.00042}
  - {source: dallas, target: nashville, bandwidth: 10 Gb/s, delay: 5.0, price: 0.00040}
  - {source: houston, target: new-orleans, bandwidth: 1 Gb/s, delay: 2.6, price: 0.00025}
  - {source: tulsa, target: kansas-city, bandwidth: 1 Gb/s, delay: 1.8, price: 0.00021}
  - {source: tulsa, target: st-louis, bandwidth: 1 Gb/s, delay: 2.8, price: 0.00027}
  - {source: minneapolis, target: kansas-city, bandwidth: 1 Gb/s, delay: 3.2, price: 0.00029}
  - {source: minneapolis, target: chicago, bandwidth: 2.5 Gb/s, delay: 2.8, price: 0.00027}
  - {source: kansas-city, target: denver, bandwidth: 1 Gb/s, delay: 4.4, price: 0.00036}
  - {source: kansas-city, target: st-louis, bandwidth: 1 Gb/s, delay: 1.9, price: 0.00021}
  - {source: chicago, target: indianapolis, bandwidth: 2.5 Gb/s, delay: 1.5, price: 0.00019}
  - {source: chicago, target: detroit, bandwidth: 2.5 Gb/s, delay: 2.0, price: 0.00022}
  - {source: chicago, target: st-louis, bandwidth: 2.5 Gb/s, delay: 2.1, price: 0.00022}
  - {source: indianapolis, target: st-louis, bandwidth: 1 Gb/s, delay: 1.8, price: 0.00021}
  - {source: indianapolis, target: nashville, bandwidth: 1 Gb/s, delay: 2.0, price: 0.00022}
  - {source: indianapolis, target: cleveland, bandwidth: 1 Gb/s, delay: 2.2, price: 0.00023}
  - {source: detroit, target: cleveland, bandwidth: 1 Gb/s, delay: 0.7, price: 0.00014}
  - {source: nashville, target: charlotte, bandwidth: 1 Gb/s, delay: 2.6, price: 0.00026}
  - {source: nashville, target: atlanta, bandwidth: 2.5 Gb/s, delay: 1.7, price: 0.00020}
  - {source: cleveland, target: albany, bandwidth: 1 Gb/s, delay: 3.3, price: 0.00030}
  - {source: cleveland, target: washington, bandwidth: 10 Gb/s, delay: 2.5, price: 0.00025}
  - {source: new-york, target: albany, bandwidth: 2.5 Gb/s, delay: 1.2, price: 0.00017}
  - {source: new-york, target: boston, bandwidth: 2.5 Gb/s, delay: 1.5, price: 0.00019}
  - {source: new-york, target: washington, bandwidth: 10 Gb/s, delay: 1.7, price: 0.00020}
  - {source: albany, target: boston, bandwidth: 1 Gb/s, delay: 1.2, price: 0.00017}
  - {source: charlotte, target: atlanta, bandwidth: 2.5 Gb/s, delay: 1.8, price: 0.00021}
  - {source: charlotte, target: washington, bandwidth: 10 Gb/s, delay: 2.7, price: 0.00026}
  - {source: new-orleans, target: atlanta, bandwidth: 2.5 Gb/s, delay: 3.4, price: 0.00030}
  - {source: new-orleans, target: miami, bandwidth: 1 Gb/s, delay: 5.3, price: 0.00042}
  - {source: atlanta, target: miami, bandwidth: 2.5 Gb/s, delay: 4.8, price: 0.00039}

# run_cost is the licence. Requests share every function but the controller, which has no throughput.
functions:
  - {id: firewall, demand: {cpu: 4, memory: 8}, throughput: 2000, delay: 0.2, setup_cost: 0.4,
     run_cost: 0.35, image: "registry.example.com/vnf/firewall:2.9"}
  - {id: vpn, demand: {cpu: 2, memory: 4}, throughput: 1000, delay: 0.4, scale: 0.95, setup_cost: 0.2,
     run_cost: 0.15, image: "registry.example.com/vnf/vpn:1.4"}
  - {id: ids, demand: {cpu: 8, memory: 16}, throughput: 1500, delay: 1, setup_cost: 0.6,
     run_cost: 0.6, image: "registry.example.com/vnf/ids:1.7"}
  - {id: waf, demand: {cpu: 4, memory: 8}, throughput: 800, delay: 1.2, setup_cost: 0.4,
     run_cost: 0.4, image: "registry.example.com/vnf/waf:4.7"}
  - {id: load-balancer, demand: {cpu: 2, memory: 4}, throughput: 4000, delay: 0.1, setup_cost: 0.1,
     run_cost: 0.05, image: "registry.example.com/vnf/load-balancer:4.3"}
  - {id: upf, demand: {cpu: 4, memory: 8}, throughput: 3000, delay: 0.3, scale: 0.95, setup_cost: 0.5,
     run_cost: 0.5, image: "registry.example.com/vnf/upf:1.7"}
  - {id: nat, demand: {cpu: 2, memory: 4}, throughput: 4000, delay: 0.1, setup_cost: 0.1,
     run_cost: 0.05, image: "registry.example.com/vnf/nat:1.6"}
  - {id: video-analytics, demand: {cpu: 8, memory: 24}, throughput: 800, delay: 8, scale: 0.1, setup_cost: 0.8,
     run_cost: 0.7, image: "registry.example.com/vnf/video-analytics:4.9"}
  - {id: transcoder, demand: {cpu: 8, memory: 16}, throughput: 1000, delay: 12, scale: 0.4, setup_cost: 0.5,
     run_cost: 0.3, image: "registry.example.com/vnf/transcoder:1.7"}
  - {id: controller, demand: {cpu: 2, memory: 4}, delay: 1, setup_cost: 0.1,
     run_cost: 0.1, image: "registry.example.com/vnf/controller:3.3"}

requests:
  # Factory control loops cannot leave town.
  - {id: factory-detroit, source: detroit, target: detroit, rate: 60, max_delay: 3, budget: 5,
     chain: [firewall, controller]}
  - {id: factory-houston, source: houston, target: houston, rate: 20, max_delay: 3, budget: 4,
     chain: [firewall, controller]}
  - {id: factory-seattle, source: seattle, target: seattle, rate: 40, max_delay: 3, budget: 4,
     chain: [firewall, controller]}
  - {id: factory-st-louis, source: st-louis, target: st-louis, rate: 20, max_delay: 3, budget: 4,
     chain: [firewall, controller]}
  - {id: factory-chicago, source: chicago, target: chicago, rate: 20, max_delay: 3, budget: 4,
     chain: [firewall, controller]}
  - {id: factory-atlanta, source: atlanta, target: atlanta, rate: 20, max_delay: 3, budget: 4,
     chain: [firewall, controller]}

  # Mobile traffic breaks out at the nearest regional centre, and its user plane stays out of the clouds.
  - {id: mobile-seattle, source: seattle, target: san-francisco, rate: 250, max_delay: 9, budget: 6,
     chain: [{function: upf, avoid: {tier: [cloud]}}, nat]}
  - {id: mobile-los-angeles, source: los-angeles, target: san-francisco, rate: 550, max_delay: 6, budget: 10,
     chain: [{function: upf, avoid: {tier: [cloud]}}, nat]}
  - {id: mobile-las-vegas, source: las-vegas, target: san-francisco, rate: 400, max_delay: 8, budget: 8,
     chain: [{function: upf, avoid: {tier: [cloud]}}, nat]}
  - {id: mobile-denver, source: denver, target: san-francisco, rate: 550, max_delay: 11, budget: 10,
     chain: [{function: upf, avoid: {tier: [cloud]}}, nat]}
  - {id: mobile-houston, source: houston, target: atlanta, rate: 250, max_delay: 9, budget: 6,
     chain: [{function: upf, avoid: {tier: [cloud]}}, nat]}
  - {id: mobile-minneapolis, source: minneapolis, target: chicago, rate: 400, max_delay: 6, budget: 8,
     chain: [{function: upf, avoid: {tier: [cloud]}}, nat]}
  - {id: mobile-nashville, source: nashville, target: atlanta, rate: 600, max_delay: 5, budget: 10,
     chain: [{function: upf, avoid: {tier: [cloud]}}, nat]}
  - {id: mobile-cleveland, source: cleveland, target: chicago, rate: 600, max_delay: 6, budget: 10,
     chain: [{function: upf, avoid: {tier: [cloud]}}, nat]}
  - {id: mobile-boston, source: boston, target: new-york, rate: 400, max_delay: 5, budget: 8,
     chain: [{function: upf, avoid: {tier: [cloud]}}, nat]}
  - {id: mobile-miami, source: miami, target: atlanta, rate: 500, max_delay: 8, budget: 9,
     chain: [{function: upf, avoid: {tier: [cloud]}}, nat]}

  # Traffic cameras. Analytics passes on a tenth of the video, so it pays to run it early.
  - {id: cameras-seattle, source: seattle, target: salt-lake-city, rate: 180, max_delay: 20, budget: 6,
     chain: [firewall, video-analytics]}
  - {id: cameras-san-francisco, source: san-francisco, target: salt-lake-city, rate: 320, max_delay: 20, budget: 8,
     chain: [firewall, video-analytics]}
  - {id: cameras-los-angeles, source: los-angeles, target: salt-lake-city, rate: 180, max_delay: 20, budget: 6,
     chain: [firewall, video-analytics]}
  - {id: cameras-denver, source: denver, target: salt-lake-city, rate: 260, max_delay: 20, budget: 7,
     chain: [firewall, video-analytics]}
  - {id: cameras-houston, source: houston, target: dallas, rate: 200, max_delay: 20, budget: 6,
     chain: [firewall, video-analytics]}
  - {id: cameras-minneapolis, source: minneapolis, target: dallas, rate: 120, max_delay: 25, budget: 5,
     chain: [firewall, video-analytics]}
  - {id: cameras-chicago, source: chicago, target: washington, rate: 240, max_delay: 20, budget: 7,
     chain: [firewall, video-analytics]}
  - {id: cameras-detroit, source: detroit, target: washington, rate: 280, max_delay: 20, budget: 7,
     chain: [firewall, video-analytics]}
  - {id: cameras-new-york, source: new-york, target: washington, rate: 320, max_delay: 20, budget: 8,
     chain: [firewall, video-analytics]}
  - {id: cameras-boston, source: boston, target: washington, rate: 140, max_delay: 20, budget: 6,
     chain: [firewall, video-analytics]}
  - {id: cameras-atlanta, source: atlanta, target: washington, rate: 160, max_delay: 20, budget: 6,
     chain: [firewall, video-analytics]}
  - {id: cameras-miami, source: miami, target: washington, rate: 320, max_delay: 25, budget: 8,
     chain: [firewall, video-analytics]}

  # Branch offices reach the head office in Chicago.
  - {id: branch-seattle, source: seattle, target: chicago, rate: 150, max_delay: 30, budget: 6,
     chain: [vpn, firewall, ids]}
  - {id: branch-los-angeles, source: los-angeles, target: chicago, rate: 80, max_delay: 30, budget: 5,
     chain: [vpn, firewall, ids]}
  - {id: branch-las-vegas, source: las-vegas, target: chicago, rate: 50, max_delay: 30, budget: 5,
     chain: [vpn, firewall, ids]}
  - {id: branch-el-paso, source: el-paso, target: chicago, rate: 150, max_delay: 25, budget: 6,
     chain: [vpn, firewall, ids]}
  - {id: branch-denver, source: denver, target: chicago, rate: 90, max_delay: 25, budget: 5,
     chain: [vpn, firewall, ids]}
  - {id: branch-tulsa, source: tulsa, target: chicago, rate: 150, max_delay: 20, budget: 6,
     chain: [vpn, firewall, ids]}
  - {id: branch-kansas-city, source: kansas-city, target: chicago, rate: 150, max_delay: 20, budget: 6,
     chain: [vpn, firewall, ids]}
  - {id: branch-new-orleans, source: new-orleans, target: chicago, rate: 120, max_delay: 25, budget: 5,
     chain: [vpn, firewall, ids]}
  - {id: branch-indianapolis, source: indianapolis, target: chicago, rate: 100, max_delay: 15, budget: 5,
     chain: [vpn, firewall, ids]}
  - {id: branch-cleveland, source: cleveland, target: chicago, rate: 120, max_delay: 15, budget: 5,
     chain: [vpn, firewall, ids]}
  - {id: branch-charlotte, source: charlotte, target: chicago, rate: 140, max_delay: 20, budget: 6,
     chain: [vpn, firewall, ids]}
  - {id: branch-albany, source: albany, target: chicago, rate: 70, max_delay: 20, budget: 5,
     chain: [vpn, firewall, ids]}
  - {id: branch-boston, source: boston, target: chicago, rate: 80, max_delay: 20, budget: 5,
     chain: [vpn, firewall, ids]}
  - {id: branch-miami, source: miami, target: chicago, rate: 80, max_delay: 25, budget: 5,
     chain: [vpn, firewall, ids]}

  # Card payments may not be handled at edge sites.
  - {id: payments-san-francisco, source: san-francisco, target: washington, rate: 60, max_delay: 30, budget: 5,
     chain: [vpn, waf, load-balancer], avoid: {tier: [edge]}}
  - {id: payments-las-vegas, source: las-vegas, target: washington, rate: 50, max_delay: 30, budget: 5,
     chain: [vpn, waf, load-balancer], avoid: {tier: [edge]}}
  - {id: payments-dallas, source: dallas, target: washington, rate: 80, max_delay: 20, budget: 5,
     chain: [vpn, waf, load-balancer], avoid: {tier: [edge]}}
  - {id: payments-minneapolis, source: minneapolis, target: washington, rate: 60, max_delay: 20, budget: 5,
     chain: [vpn, waf, load-balancer], avoid: {tier: [edge]}}
  - {id: payments-st-louis, source: st-louis, target: washington, rate: 50, max_delay: 15, budget: 5,
     chain: [vpn, waf, load-balancer], avoid: {tier: [edge]}}
  - {id: payments-nashville, source: nashville, target: washington, rate: 60, max_delay: 15, budget: 5,
     chain: [vpn, waf, load-balancer], avoid: {tier: [edge]}}
  - {id: payments-charlotte, source: charlotte, target: washington, rate: 80, max_delay: 15, budget: 5,
     chain: [vpn, waf, load-balancer], avoid: {tier: [edge]}}
  - {id: payments-new-york, source: new-york, target: washington, rate: 20, max_delay: 10, budget: 4,
     chain: [vpn, waf, load-balancer], avoid: {tier: [edge]}}
  - {id: payments-miami, source: miami, target: washington, rate: 50, max_delay: 20, budget: 5,
     chain: [vpn, waf, load-balancer], avoid: {tier: [edge]}}
  - {id: payments-boston, source: boston, target: washington, rate: 30, max_delay: 15, budget: 4,
     chain: [vpn, waf, load-balancer], avoid: {tier: [edge]}}

  # Live events go to Dallas for distribution. Late video is refunded, not refused.
  - {id: live-los-angeles, source: los-angeles, target: dallas, rate: 400, max_delay: 60, budget: 8,
     chain: [transcoder, load-balancer], deadline: 25, late_penalty: 0.05}
  - {id: live-denver, source: denver, target: dallas, rate: 300, max_delay: 60, budget: 7,
     chain: [transcoder, load-balancer], deadline: 25, late_penalty: 0.05}
  - {id: live-kansas-city, source: kansas-city, target: dallas, rate: 300, max_delay: 60, budget: 7,
     chain: [transcoder, load-balancer], deadline: 25, late_penalty: 0.05}
  - {id: live-new-orleans, source: new-orleans, target: dallas, rate: 400, max_delay: 60, budget: 8,
     chain: [transcoder, load-balancer], deadline: 25, late_penalty: 0.05}
  - {id: live-indianapolis, source: indianapolis, target: dallas, rate: 200, max_delay: 60, budget: 5,
     chain: [transcoder, load-balancer], deadline: 25, late_penalty: 0.05}
  - {id: live-atlanta, source: atlanta, target: dallas, rate: 250, max_delay: 60, budget: 6,
     chain: [transcoder, load-balancer], deadline: 25, late_penalty: 0.05}
  - {id: live-new-york, source: new-york, target: dallas, rate: 350, max_delay: 60, budget: 7,
     chain: [transcoder, load-balancer], deadline: 25, late_penalty: 0.05}
  - {id: live-boston, source: boston, target: dallas, rate: 400, max_delay: 60, budget: 8,
     chain: [transcoder, load-balancer], deadline: 25, late_penalty: 0.05}
