# Signs, sums, masks, groups and shared supports.
