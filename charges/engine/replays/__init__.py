"""Running the engine on changed inputs, for what-ifs and studies."""
