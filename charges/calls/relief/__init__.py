"""What a member may be spared, with approval: waivers, reductions, more time, and the lowering of a wrong call."""
