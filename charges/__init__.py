"""The charges: the engine, its feeds, its runs, and the calls and studies that follow from them."""
