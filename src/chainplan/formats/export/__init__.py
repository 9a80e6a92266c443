"""A checked plan as Kubernetes manifests, OSM configs, Linux steering and tables."""
