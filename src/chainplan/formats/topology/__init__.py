"""Network maps. Each format is read into one `Graph`, and `network` gives that its meaning."""
