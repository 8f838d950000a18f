"""SIR, SAVE, directional regression and principal Hessian directions."""
