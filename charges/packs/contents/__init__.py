"""The sections of a pack, each from the register or the export that the pages use."""
