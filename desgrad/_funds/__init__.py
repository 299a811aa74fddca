"""Flow-of-funds networks, after Fukuda and Kudo."""
