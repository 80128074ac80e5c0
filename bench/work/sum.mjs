/** 1 if `sum` is 0 + 1 + … + (count - 1), and something else if a value was lost or doubled. */
export const share = (sum, count) => sum / (count * (count - 1) / 2);
