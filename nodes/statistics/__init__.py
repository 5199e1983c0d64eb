"""From a reading in any dimension to one number that is uniform under the null (the paper's section 4)."""
