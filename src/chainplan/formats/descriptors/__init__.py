"""ETSI descriptors of functions (VNFDs) and of network services (NSDs), from OSM and in TOSCA."""
