"""Pure JAX kernels. Lengths are in wavelengths and AF(u, v) = Σ wₙ exp(+j2π(xₙu + yₙv))."""
